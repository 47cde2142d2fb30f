package sip

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	sipgo "github.com/emiago/sipgo/sip"
)

// URI is a parsed SIP URI. For any other scheme, such as tel, User holds all before the parameters.
type URI struct {
	Scheme, User, Host string
	Port               uint16
	Params             Params
}

// ParseURI reads a URI. Scheme and host come back in lower case, and escapes in the user are undone.
func ParseURI(text string) (URI, error) {
	var u sipgo.Uri
	if strings.ContainsFunc(text, func(r rune) bool {
		return r <= ' ' || r == 0x7f || unicode.IsSpace(r) || strings.ContainsRune(`<>"`, r)
	}) {
		return URI{}, fmt.Errorf("%.80q is not a URI: it holds a space, quote or bracket", text)
	}
	err := sipgo.ParseUri(text, &u)
	if (u.Scheme == "sip" || u.Scheme == "sips") && strings.Contains(text, "[") && !strings.Contains(text, "@") {
		// Without a user, sipgo takes an IPv6 address in a parameter for the host.
		err = sipgo.ParseUri(strings.Replace(text, ":", ":@", 1), &u)
	}
	opaque, params := CutParams(u.Raw())
	switch {
	case err != nil || u.Scheme == "" || u.Raw() != "" && (strings.Trim(opaque, "-.()") == "" || !utf8.ValidString(opaque)):
		return URI{}, fmt.Errorf("%.80q is not a URI such as sip:user@example.org", text)
	case opaque != "":
		return URI{Scheme: u.Scheme, User: opaque, Params: params}, nil
	case !soundHost(u.Host, text) || u.Port < 0 || u.Port > 0xffff:
		return URI{}, fmt.Errorf("%.80q is not a URI: bad host or port", text)
	}
	if user, err := url.PathUnescape(u.User); err == nil {
		u.User = user
	}
	return URI{u.Scheme, u.User, strings.ToLower(u.Host), uint16(u.Port), Params(u.UriParams.ToString(';'))}, nil
}

var ipv6Host = regexp.MustCompile(`^\w+:(?:[^@[]*@)?\[[[:xdigit:]:.]+(?:%[\w.-]+)?\](?:$|[:;?])`)

// soundHost checks what sipgo has taken for the host of a URI. It takes any text, and drops what stands around brackets.
func soundHost(host, uri string) bool {
	if strings.HasPrefix(host, "[") {
		return ipv6Host.MatchString(uri)
	}
	return host != "" && !strings.ContainsFunc(host, func(r rune) bool {
		return r != '.' && r != '-' && r != '_' && !unicode.IsLetter(r) && !unicode.IsDigit(r) && !unicode.IsMark(r)
	})
}

// separators escapes what url.PathEscape leaves, and would end the user if the identity were read again.
var separators = strings.NewReplacer("@", "%40", ":", "%3A")

// Identity returns the URI in a form for comparing identities: without port and parameters,
// and for a telephone number without its visual separators.
func (u URI) Identity() string {
	switch {
	case u.Scheme == "tel":
		return "tel:" + strings.NewReplacer("-", "", ".", "", "(", "", ")", "").Replace(u.User)
	case u.Host == "":
		return u.Scheme + ":" + u.User
	case u.User == "":
		return "sip:" + u.Host
	}
	return "sip:" + separators.Replace(url.PathEscape(u.User)) + "@" + u.Host
}

// Identity returns the Identity of a URI given as text, or "" if it is no URI.
func Identity(uri string) string {
	u, err := ParseURI(strings.TrimSpace(uri))
	if err != nil {
		return ""
	}
	return u.Identity()
}

// AddrPort returns the address that the URI names, if its host is an IP address.
func (u URI) AddrPort() (netip.AddrPort, bool) { return hostPort(u.Host, u.Port) }

func hostPort(host string, port uint16) (netip.AddrPort, bool) {
	ip, err := netip.ParseAddr(strings.Trim(host, "[]"))
	return netip.AddrPortFrom(ip.Unmap(), cmp.Or(port, defaultPort)), err == nil && !ip.IsUnspecified() && !ip.IsMulticast()
}

const defaultPort = 5060

// Address is the value of a header such as From, Contact or Route, without the display name.
type Address struct {
	URI    string
	Params Params
}

// ParseAddress reads one address. Unlike sipgo's parser, it copes with separators inside quoted parameters.
func ParseAddress(text string) (Address, error) {
	var a Address
	if open := indexOutside(text, '<'); open >= 0 {
		uri, rest, closed := strings.Cut(text[open+1:], ">")
		if !closed {
			return a, errors.New("no closing >")
		}
		a = Address{strings.TrimSpace(uri), Params(rest)}
	} else {
		a.URI, a.Params = CutParams(text)
	}
	_, err := ParseURI(a.URI)
	return a, err
}

// Address returns the first address of the given header.
func (hs Headers) Address(name string) (Address, error) {
	values := hs.List(name)
	if len(values) == 0 {
		return Address{}, fmt.Errorf("no %s header", name)
	}
	a, err := ParseAddress(values[0])
	if err != nil {
		return a, fmt.Errorf("bad %s header: %w", name, err)
	}
	return a, nil
}

// Tag returns the tag parameter.
func (a Address) Tag() string { return a.Params.Get("tag") }

// via is the top Via of a message.
type via struct {
	sentBy string // host, or host:port
	params Params
}

func topVia(hs Headers) (via, error) {
	values := split(hs.Get("Via"), ',')
	if len(values) == 0 {
		return via{}, errors.New("no Via header")
	}
	first, params := CutParams(values[0])
	fields := strings.Fields(first[strings.LastIndexByte(first, '/')+1:])
	if len(fields) < 2 || strings.Count(first, "/") != 2 {
		return via{}, fmt.Errorf("bad Via header %.60q", first)
	}
	return via{strings.Join(fields[1:], ""), params}, nil
}

// addrPort returns the sent-by address. Its IP is invalid if the Via names a host.
func (v via) addrPort() netip.AddrPort {
	host, port := v.sentBy, uint64(0)
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		port, _ = strconv.ParseUint(host[colon+1:], 10, 16)
		host = host[:colon]
	}
	addr, _ := hostPort(host, uint16(port))
	return addr
}
