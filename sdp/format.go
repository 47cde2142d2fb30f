package sdp

import (
	"slices"
	"strings"
)

// Codec is a speech codec, under its RTP encoding name.
type Codec string

// The codecs that can be relayed.
const (
	AMRWB Codec = "AMR-WB"
	PCMU  Codec = "PCMU"
	PCMA  Codec = "PCMA"
)

// ParseCodec returns the codec of the given name, in any letter case.
func ParseCodec(name string) (Codec, bool) {
	c := Codec(strings.ToUpper(name))
	return c, c == AMRWB || c == PCMU || c == PCMA
}

// ClockRate returns the codec's RTP clock rate in Hz.
func (c Codec) ClockRate() int {
	if c == AMRWB {
		return 16000
	}
	return 8000
}

// Format is one payload format of the speech stream.
type Format struct {
	PayloadType uint8
	Codec       Codec
	// Params is the text of the a=fmtp line, such as "octet-align=1".
	Params string
}

// OctetAligned reports whether AMR-WB frames are packed on octet boundaries (RFC 4867 4.4).
func (f Format) OctetAligned() bool {
	return f.flag("octet-align") || f.flag("crc") || f.flag("robust-sorting") || f.param("interleaving") != ""
}

// Compatible reports whether a payload in one format is valid in the other as it stands.
// Payload type numbers play no part. For AMR-WB the packing must be the same, and the sets
// of modes must overlap.
func (f Format) Compatible(g Format) bool {
	if f.Codec != g.Codec || f.Codec != AMRWB {
		return f.Codec == g.Codec
	}
	ours, theirs := f.modes(), g.modes()
	overlap := len(ours) == 0 || len(theirs) == 0 || slices.ContainsFunc(ours, func(m string) bool { return slices.Contains(theirs, m) })
	return overlap && f.OctetAligned() == g.OctetAligned() && f.flag("crc") == g.flag("crc") &&
		f.flag("robust-sorting") == g.flag("robust-sorting") && f.param("interleaving") == g.param("interleaving")
}

// Match returns the first of the stream's formats that is compatible with one of those wanted.
func (a Audio) Match(wanted ...Format) (Format, bool) {
	for _, f := range a.Formats {
		if slices.ContainsFunc(wanted, f.Compatible) {
			return f, true
		}
	}
	return Format{}, false
}

func (f Format) modes() []string {
	return strings.FieldsFunc(f.param("mode-set"), func(r rune) bool { return r == ',' || r == ' ' })
}

func (f Format) flag(name string) bool { return f.param(name) == "1" }

func (f Format) param(name string) string {
	for p := range strings.SplitSeq(f.Params, ";") {
		if key, value, _ := strings.Cut(p, "="); strings.EqualFold(strings.TrimSpace(key), name) {
			return strings.TrimSpace(value)
		}
	}
	return ""
}
