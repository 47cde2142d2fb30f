// Package negotiate holds the rules of offer and answer that the server and the user agent share.
package negotiate

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"strings"

	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

// Dialect is every point on which the default behaviour differs from the published standard.
type Dialect struct {
	// Queueing holds the spellings that an offer carries.
	Queueing sdp.Queueing
	// AlwaysImplicit makes the INVITE that starts a private or pre-arranged call a floor request
	// even without mc_implicit_request.
	AlwaysImplicit bool
	// Penalise bars a talker who talked too long, and TellPriority puts the talker's priority in Floor Taken.
	Penalise, TellPriority bool
}

// DialectOf is the one place where strictness is decided.
func DialectOf(strict bool) Dialect {
	if strict {
		return Dialect{Queueing: sdp.QueueingPublished}
	}
	return Dialect{Queueing: sdp.QueueingPublished | sdp.QueueingDraft, AlwaysImplicit: true, Penalise: true, TellPriority: true}
}

// Implicit reports whether the INVITE that starts a call asks for the floor, given its floor stream.
func (d Dialect) Implicit(kind session.Kind, f sdp.Floor) bool {
	return f.Enabled() && kind != session.Chat && (d.AlwaysImplicit || f.Params.ImplicitRequest)
}

// Info returns the mcptt-info that names a kind of call.
func Info(kind session.Kind) *sip.Info {
	if kind == session.Broadcast {
		return &sip.Info{SessionType: sip.Prearranged, Broadcast: true}
	}
	return &sip.Info{SessionType: sip.SessionType(kind)}
}

// PreEstablishedPSI returns the identity at which a Talkburst server takes pre-established sessions.
func PreEstablishedPSI(psi string) string { return strings.Replace(psi, "@", "-pre@", 1) }

// Formats returns what an offer of the codecs lists: AMR-WB in both packings.
func Formats(codecs ...sdp.Codec) (formats []sdp.Format) {
	for _, codec := range codecs {
		switch codec {
		case sdp.PCMU:
			formats = append(formats, sdp.Format{PayloadType: 0, Codec: codec})
		case sdp.PCMA:
			formats = append(formats, sdp.Format{PayloadType: 8, Codec: codec})
		case sdp.AMRWB:
			formats = append(formats, sdp.Format{PayloadType: 97, Codec: codec}, sdp.Format{PayloadType: 98, Codec: codec, Params: "octet-align=1"})
		}
	}
	return formats
}

// Parse reads a peer's SDP. The error is the refusal to send.
func Parse(text []byte) (sdp.Description, error) {
	if text == nil {
		return sdp.Description{}, sip.Refuse(488, "the message holds no SDP")
	}
	d, err := sdp.Parse(text)
	switch {
	case errors.Is(err, sdp.ErrMalformed):
		return d, sip.Refuse(400, err.Error())
	case err != nil:
		return d, sip.Refuse(488, err.Error())
	}
	return d, nil
}

// Pick returns the peer's first format that is compatible with one of those wanted, or the refusal to send.
func Pick(peer sdp.Audio, wanted ...sdp.Format) (sdp.Format, error) {
	if f, ok := peer.Match(wanted...); ok {
		return f, nil
	}
	names := make([]string, len(wanted))
	for i, f := range wanted {
		names[i] = strings.TrimSpace(string(f.Codec) + " " + f.Params)
	}
	return sdp.Format{}, sip.Refuse(488, "no compatible speech format: the call needs "+strings.Join(names, " or "))
}

// Origin writes the descriptions of one session, and raises the version only when one differs from the last (RFC 3264 8).
type Origin struct {
	id, version uint64
	last        []byte
}

// Marshal returns the description as text.
func (o *Origin) Marshal(d sdp.Description) []byte {
	if o.id == 0 {
		o.id = uint64(NewSSRC())
	}
	d.SessionID, d.Version = o.id, o.version
	if !bytes.Equal(d.Marshal(), o.last) {
		o.version++
		d.Version = o.version
		o.last = d.Marshal()
	}
	return o.last
}

// ResumeOrigin goes on from what Last has returned.
func ResumeOrigin(id, version uint64) Origin { return Origin{id: id, version: version} }

// Last returns the session ID and the version of the last description.
func (o *Origin) Last() (id, version uint64) { return o.id, o.version }

// NewSSRC returns a random source identifier. It is never 0, and fits the signed integers of some peers.
func NewSSRC() uint32 { return 1 + rand.Uint32N(math.MaxInt32) }
