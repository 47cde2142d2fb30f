package console

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/talkburst/talkburst/sip"
)

// ParseServer reads HOST, HOST:PORT, or either after udp:// or tcp://. Only a HOST that is no
// IP address is looked up. The network is empty if the text names none.
func ParseServer(ctx context.Context, text string) (sip.Listener, error) {
	var l sip.Listener
	rest := strings.TrimSpace(text)
	if scheme, after, found := strings.Cut(rest, "://"); found {
		if l.Network, rest = sip.Network(strings.ToLower(scheme)), after; l.Network != sip.UDP && l.Network != sip.TCP {
			return l, fmt.Errorf("the server %q has a transport other than udp or tcp", text)
		}
	}
	host, portText, err := net.SplitHostPort(rest)
	if err != nil {
		host, portText = strings.Trim(rest, "[]"), "5060"
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil || port == 0 || host == "" {
		return l, fmt.Errorf("the server %q is not an address such as 127.0.0.1:5060", text)
	}
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return l, fmt.Errorf("the server %q: %w", text, err)
	}
	ip := ips[0].Unmap()
	for _, other := range ips { // "localhost" is usually listened on by IPv4
		if other.Unmap().Is4() && !ip.Is4() {
			ip = other.Unmap()
		}
	}
	l.Addr = netip.AddrPortFrom(ip, uint16(port))
	return l, nil
}

// ParseAKA reads a SIM's secret from hex. It returns nil if there is none.
func ParseAKA(k, op, opc string) (*sip.AKA, error) {
	if k+op+opc == "" {
		return nil, nil
	}
	key, keyErr := hex.DecodeString(k)
	variant, variantErr := hex.DecodeString(cmp.Or(op, opc))
	switch {
	case op != "" && opc != "" || keyErr != nil || variantErr != nil || len(key) != 16 || len(variant) != 16:
		return nil, errors.New("AKA needs K and one of OP and OPc, each as 32 hex digits")
	case op != "":
		return sip.AKAWithOP([16]byte(key), [16]byte(variant)), nil
	}
	return &sip.AKA{K: [16]byte(key), OPc: [16]byte(variant)}, nil
}

// ParseListen reads IP or IP:PORT. An empty text is the zero address.
func ParseListen(text string) (netip.AddrPort, error) {
	if ip, err := netip.ParseAddr(text); err == nil {
		return netip.AddrPortFrom(ip, 0), nil
	}
	addr, err := netip.ParseAddrPort(text)
	if err != nil && text != "" {
		return addr, fmt.Errorf("%q is not IP or IP:PORT", text)
	}
	return addr, nil
}

// UserPart returns the user of a URI, or "".
func UserPart(uri string) string {
	u, _ := sip.ParseURI(uri)
	return u.User
}
