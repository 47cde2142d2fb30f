package sdp

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	pion "github.com/pion/sdp/v3"
)

// Parse reads an offer or an answer. The error wraps ErrMalformed or ErrUnacceptable and names the cause.
// Its addresses must be unicast ones.
func Parse(text []byte) (Description, error) { return parseChecked(text, false) }

// ParseMulticast is Parse for an off-network call, whose addresses must be multicast ones.
func ParseMulticast(text []byte) (Description, error) { return parseChecked(text, true) }

func parseChecked(text []byte, multicast bool) (Description, error) {
	d, err := parse(text)
	if err != nil {
		return Description{}, keyless{err}
	}
	for _, ip := range [...]netip.Addr{d.Audio.Addr.Addr(), d.Floor.Addr.Addr()} {
		if ip.IsValid() && ip.IsMulticast() != multicast {
			return Description{}, fmt.Errorf("%w: c= address %v is not a %s IP address", ErrUnacceptable, ip, map[bool]string{false: "unicast", true: "multicast"}[multicast])
		}
	}
	return d, nil
}

func parse(text []byte) (Description, error) {
	normal, names, err := normalise(string(text))
	if err != nil {
		return Description{}, err
	}
	var s pion.SessionDescription
	if err := s.UnmarshalString(normal); err != nil {
		return Description{}, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	if len(names) == 0 || len(s.MediaDescriptions) != len(names) {
		return Description{}, fmt.Errorf("%w: no m= line", ErrMalformed)
	}
	d := Description{SessionID: s.Origin.SessionID, Version: s.Origin.SessionVersion}
	unusable := fmt.Errorf("%w: no RTP/AVP audio stream with AMR-WB, PCMU or PCMA", ErrUnacceptable)
	for i, m := range s.MediaDescriptions {
		l := line{name: names[i]}
		switch {
		case m.MediaName.Port.Value == 0:
		case len(d.Audio.Formats) == 0 && is(l.name, "audio", "RTP/AVP", "RTP/AVPF"):
			if d.Audio, err = parseAudio(&s, m, l.name.Formats); len(d.Audio.Formats) > 0 {
				l.role = roleAudio
			}
		case len(d.Audio.Formats) == 0 && is(l.name, "audio", "RTP/SAVP", "RTP/SAVPF"):
			crypto, _ := parseCrypto(m)
			if !crypto.Present() { // a later stream may be a clear one
				unusable = errNoSuite
			} else if d.Audio, err = parseAudio(&s, m, l.name.Formats); len(d.Audio.Formats) > 0 {
				l.role, d.Audio.Crypto = roleAudio, crypto
			}
		case !d.Floor.Enabled() && is(l.name, "application", "udp") && strings.EqualFold(l.name.Formats[0], floorFormat):
			l.role = roleFloor
			d.Floor, err = parseFloor(&s, m)
		}
		if err != nil {
			return Description{}, err
		}
		d.layout = append(d.layout, l)
	}
	if len(d.Audio.Formats) == 0 {
		return Description{}, unusable
	}
	return d, nil
}

func is(name pion.MediaName, media string, protos ...string) bool {
	proto := strings.Join(name.Protos, "/")
	return strings.EqualFold(name.Media, media) && slices.ContainsFunc(protos, func(p string) bool { return strings.EqualFold(p, proto) })
}

// normalise rewrites what real peers send into what pion/sdp takes. That library knows only
// a closed list of media and protocols, which lacks "udp", so each m= line is swapped for one
// it knows and the true one is returned. It also insists on the order of session-level lines,
// on a t= line and on a final line end; lines that MCPTT does not use are dropped for that reason.
func normalise(text string) (string, []pion.MediaName, error) {
	const sessionOrder = "voscta"
	var session, media []string
	var names []pion.MediaName
	for raw := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '\r' || r == '\n' }) {
		l := strings.Trim(raw, " \t\x00")
		switch {
		case l == "":
		case len(l) < 2 || l[1] != '=':
			return "", nil, fmt.Errorf("%w: %.40q is not a type=value line", ErrMalformed, l)
		case l[0] == 'm':
			f := strings.Fields(l[2:])
			if len(f) < 4 {
				return "", nil, fmt.Errorf("%w: %.40q needs a media type, port, protocol and format", ErrMalformed, l)
			}
			names = append(names, pion.MediaName{Media: f[0], Protos: strings.Split(f[2], "/"), Formats: f[3:]})
			media = append(media, "m=audio "+f[1]+" RTP/AVP 0")
		case names != nil:
			if l[0] == 'c' || l[0] == 'a' {
				media = append(media, l)
			}
		case strings.IndexByte("voca", l[0]) >= 0:
			session = append(session, l)
		}
	}
	session = append(session, "s=-", "t=0 0")
	slices.SortStableFunc(session, func(a, b string) int {
		return strings.IndexByte(sessionOrder, a[0]) - strings.IndexByte(sessionOrder, b[0])
	})
	if session[0][0] != 'v' || session[1][0] != 'o' {
		return "", nil, fmt.Errorf("%w: it must have one v= line and an o= line", ErrMalformed)
	}
	return strings.Join(append(session, media...), "\r\n") + "\r\n", names, nil
}

func address(s *pion.SessionDescription, m *pion.MediaDescription) (netip.AddrPort, error) {
	c := cmp.Or(m.ConnectionInformation, s.ConnectionInformation)
	if c == nil || c.Address == nil {
		return netip.AddrPort{}, fmt.Errorf("%w: a stream has no c= line", ErrMalformed)
	}
	host, _, _ := strings.Cut(c.Address.Address, "/") // a multicast address has its time to live there
	ip, err := netip.ParseAddr(strings.Trim(host, "[]"))
	if ip = ip.Unmap(); err != nil || ip == netip.AddrFrom4([4]byte{255, 255, 255, 255}) {
		return netip.AddrPort{}, fmt.Errorf("%w: c= address %.60q is not a unicast IP address", ErrUnacceptable, c.Address.Address)
	}
	port := m.MediaName.Port.Value
	if port < 0 || port > 0xffff {
		return netip.AddrPort{}, fmt.Errorf("%w: port %d is out of range", ErrMalformed, port)
	}
	return netip.AddrPortFrom(ip.WithZone(""), uint16(port)), nil
}

// attribute returns the rest of the line "a=key:format rest".
func attribute(m *pion.MediaDescription, key, format string) (string, bool) {
	for _, a := range m.Attributes {
		if !strings.EqualFold(a.Key, key) {
			continue
		}
		if first, rest, _ := strings.Cut(strings.TrimSpace(a.Value), " "); strings.EqualFold(first, format) {
			return strings.TrimSpace(rest), true
		}
	}
	return "", false
}

func parseFloor(s *pion.SessionDescription, m *pion.MediaDescription) (f Floor, err error) {
	if f.Addr, err = address(s, m); err != nil {
		return f, err
	}
	if f.Crypto, err = parseCrypto(m); err != nil {
		return f, err
	}
	params, _ := attribute(m, "fmtp", floorFormat)
	err = f.Params.parse(params)
	return f, err
}

func parseAudio(s *pion.SessionDescription, m *pion.MediaDescription, formats []string) (a Audio, err error) {
	if a.Addr, err = address(s, m); err != nil {
		return a, err
	}
	for _, pt := range formats {
		n, err := strconv.ParseUint(pt, 10, 7)
		if err != nil {
			return a, fmt.Errorf("%w: payload type %.20q is not a number from 0 to 127", ErrMalformed, pt)
		}
		if codec, ok := codecOf(m, pt); ok {
			params, _ := attribute(m, "fmtp", pt)
			a.Formats = append(a.Formats, Format{PayloadType: uint8(n), Codec: codec, Params: params})
		}
	}
	for _, attr := range slices.Concat(s.Attributes, m.Attributes) {
		switch key := strings.ToLower(attr.Key); key {
		case "sendrecv", "sendonly", "recvonly", "inactive":
			a.NoSend, a.NoReceive = !strings.Contains(key, "send"), !strings.Contains(key, "recv")
		case "ssrc":
			id, _, _ := strings.Cut(attr.Value, " ")
			if n, err := strconv.ParseUint(id, 10, 32); err == nil {
				a.SSRC = uint32(n)
			}
		}
	}
	a.NoReceive = a.NoReceive || a.Addr.Addr().IsUnspecified() // the old way to hold a call
	return a, nil
}

func codecOf(m *pion.MediaDescription, pt string) (Codec, bool) {
	rtpmap, mapped := attribute(m, "rtpmap", pt)
	switch {
	case !mapped && pt == "0":
		return PCMU, true
	case !mapped && pt == "8":
		return PCMA, true
	}
	name, rest, _ := strings.Cut(rtpmap, "/")
	codec, known := ParseCodec(name)
	return codec, known && strings.TrimSuffix(rest, "/1") == strconv.Itoa(codec.ClockRate())
}
