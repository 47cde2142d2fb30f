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
	"time"

	"github.com/talkburst/talkburst/floor/offnetwork"
	"github.com/talkburst/talkburst/session/monp"
	"github.com/talkburst/talkburst/sip"
)

// ParseServer reads HOST, HOST:PORT, or either after udp://, tcp:// or tls://. Only a HOST that is no
// IP address is looked up. The network is empty if the text names none.
func ParseServer(ctx context.Context, text string) (sip.Listener, error) {
	var l sip.Listener
	rest := strings.TrimSpace(text)
	if scheme, after, found := strings.Cut(rest, "://"); found {
		if l.Network, rest = sip.Network(strings.ToLower(scheme)), after; l.Network != sip.UDP && l.Network != sip.TCP && l.Network != sip.TLS {
			return l, fmt.Errorf("the server %q has a transport other than udp, tcp or tls", text)
		}
	}
	host, portText, err := net.SplitHostPort(rest)
	if err != nil {
		host, portText = strings.Trim(rest, "[]"), map[bool]string{false: "5060", true: "5061"}[l.Network == sip.TLS]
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

// ParseMulticast reads IP:PORT, or an IP address alone for the standard's port.
func ParseMulticast(text string) (netip.AddrPort, error) {
	addr, err := ParseListen(strings.TrimSpace(text))
	if err != nil || !addr.Addr().IsMulticast() {
		return addr, fmt.Errorf("%q is not a multicast address such as 239.255.0.1:%d", text, monp.Port)
	}
	return netip.AddrPortFrom(addr.Addr(), cmp.Or(addr.Port(), monp.Port)), nil
}

// SetTimer reads a setting of the off-network floor, such as T201=40ms or C201=3.
func SetTimer(t *offnetwork.Timers, setting string) (err error) {
	name, value, _ := strings.Cut(setting, "=")
	name, value = strings.ToUpper(strings.TrimSpace(name)), strings.TrimSpace(value)
	timer := map[string]*time.Duration{
		"T201": &t.Request, "T203": &t.EndOfMedia, "T204": &t.Position, "T205": &t.Granted, "T206": &t.Warning, "T207": &t.StopTalking,
		"T230": &t.Inactivity, "T233": &t.Confirm,
	}[name]
	switch counter := map[string]*int{"C201": &t.RequestAttempts, "C204": &t.PositionAttempts, "C205": &t.GrantedAttempts}[name]; {
	case timer != nil:
		if *timer, err = time.ParseDuration(value); err != nil || *timer <= 0 {
			return fmt.Errorf("%s: %q is not a time above zero with a unit, such as 40ms", name, value)
		}
	case counter != nil:
		if *counter, err = strconv.Atoi(value); err != nil || *counter <= 0 {
			return fmt.Errorf("%s: %q is not a number above zero", name, value)
		}
	default:
		return fmt.Errorf("%q is none of T201, T203 to T207, T230, T233, C201, C204 and C205", name)
	}
	return nil
}
