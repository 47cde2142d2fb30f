// Package sdp reads and writes the session descriptions of MCPTT calls: one speech stream
// and, where there is floor control, one "udp MCPTT" stream (3GPP TS 24.380 clauses 12 and 14).
package sdp

import (
	"errors"
	"net/netip"
	"strconv"
	"strings"

	pion "github.com/pion/sdp/v3"
)

var (
	// ErrMalformed marks text that is not a session description.
	ErrMalformed = errors.New("malformed SDP")
	// ErrUnacceptable marks a sound description that an MCPTT call cannot use.
	ErrUnacceptable = errors.New("unacceptable SDP")
)

// Description is an offer or an answer.
type Description struct {
	// SessionID and Version go in the o= line. Raise Version whenever anything else changes.
	SessionID, Version uint64
	Audio              Audio
	Floor              Floor

	// layout holds the m= lines that were read, since an answer must repeat them all, in order.
	layout []line
}

// Audio is the speech stream.
type Audio struct {
	Addr netip.AddrPort
	// Formats lists the speech formats that can be relayed, best first. Others are left out.
	Formats []Format
	// NoSend and NoReceive give the direction: a=recvonly sets NoSend, a=inactive both.
	NoSend, NoReceive bool
	// SSRC is the a=ssrc attribute, or 0.
	SSRC uint32
	// Crypto, if present, makes the stream RTP/SAVP.
	Crypto Crypto
}

// Floor is the floor control stream. The zero value is a call without floor control.
type Floor struct {
	Addr   netip.AddrPort
	Params FloorParams
	// Crypto, if present, makes the stream SRTCP.
	Crypto Crypto
}

// Enabled reports whether the stream is present and not refused.
func (f Floor) Enabled() bool { return f.Addr.Port() != 0 }

type role uint8

const (
	roleOther role = iota
	roleAudio
	roleFloor
)

type line struct {
	role role
	name pion.MediaName
}

// Answer returns the answer to the offer d that has the given streams. The direction mirrors
// the offer's. Every other stream of the offer is refused with port 0, as is a zero Floor.
func (d Description) Answer(audio Audio, floor Floor) Description {
	audio.NoSend, audio.NoReceive = d.Audio.NoReceive, d.Audio.NoSend
	if !d.Floor.Enabled() {
		floor = Floor{}
	}
	return Description{Audio: audio, Floor: floor, layout: d.layout}
}

// Marshal returns the description as text.
func (d Description) Marshal() []byte {
	connection := connectionTo(d.Audio.Addr.Addr())
	origin := connection.Address.Address
	if ip := d.Audio.Addr.Addr(); ip.IsMulticast() { // that cannot be the originator's
		origin = map[bool]string{true: "0.0.0.0", false: "::"}[ip.Is4()]
	}
	s := pion.SessionDescription{
		Origin: pion.Origin{
			Username: "-", SessionID: d.SessionID, SessionVersion: d.Version,
			NetworkType: "IN", AddressType: connection.AddressType, UnicastAddress: origin,
		},
		SessionName:           "-",
		ConnectionInformation: connection,
		TimeDescriptions:      []pion.TimeDescription{{}},
	}
	layout := d.layout
	if layout == nil {
		profile := map[bool]string{false: "AVP", true: "SAVP"}[d.Audio.Crypto.Present()]
		layout = []line{{roleAudio, pion.MediaName{Media: "audio", Protos: []string{"RTP", profile}}}}
		if d.Floor.Enabled() {
			layout = append(layout, line{roleFloor, pion.MediaName{Media: "application", Protos: []string{"udp"}, Formats: []string{floorFormat}}})
		}
	}
	for _, l := range layout {
		m := &pion.MediaDescription{MediaName: l.name}
		m.MediaName.Port = pion.RangedPort{}
		switch {
		case l.role == roleAudio:
			d.Audio.describe(m)
		case l.role == roleFloor && d.Floor.Enabled():
			d.Floor.describe(m)
			if d.Floor.Addr.Addr() != d.Audio.Addr.Addr() {
				m.ConnectionInformation = connectionTo(d.Floor.Addr.Addr())
			}
		}
		s.MediaDescriptions = append(s.MediaDescriptions, m)
	}
	text, _ := s.Marshal() // it writes to memory and has no failing path
	return text
}

func connectionTo(ip netip.Addr) *pion.ConnectionInformation {
	family := "IP4"
	if ip.Is6() {
		family = "IP6"
	}
	address := &pion.Address{Address: ip.WithZone("").String()}
	if ip.Is4() && ip.IsMulticast() {
		address.TTL = new(255)
	}
	return &pion.ConnectionInformation{NetworkType: "IN", AddressType: family, Address: address}
}

func (a Audio) describe(m *pion.MediaDescription) {
	title := pion.Information("speech")
	m.MediaTitle = &title
	m.MediaName.Port.Value, m.MediaName.Formats = int(a.Addr.Port()), nil
	for _, f := range a.Formats {
		pt := strconv.Itoa(int(f.PayloadType))
		m.MediaName.Formats = append(m.MediaName.Formats, pt)
		m.WithValueAttribute("rtpmap", pt+" "+string(f.Codec)+"/"+strconv.Itoa(f.Codec.ClockRate()))
		if f.Params != "" {
			m.WithValueAttribute("fmtp", pt+" "+f.Params)
		}
	}
	if a.Crypto.describe(m); a.SSRC != 0 {
		m.WithValueAttribute("ssrc", strconv.FormatUint(uint64(a.SSRC), 10)+" cname:mcptt")
	}
	switch {
	case a.NoSend && a.NoReceive:
		m.WithPropertyAttribute("inactive")
	case a.NoSend:
		m.WithPropertyAttribute("recvonly")
	case a.NoReceive:
		m.WithPropertyAttribute("sendonly")
	}
}

func (f Floor) describe(m *pion.MediaDescription) {
	m.MediaName.Port.Value = int(f.Addr.Port())
	if params := f.Params.list(); len(params) > 0 {
		m.WithValueAttribute("fmtp", floorFormat+" "+strings.Join(params, ";"))
	}
	f.Crypto.describe(m)
}
