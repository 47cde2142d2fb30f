// Package protect negotiates and applies SRTP and SRTCP with AEAD_AES_128_GCM (RFC 7714).
//
// Under GCM, two packets with one key and one nonce give the key away. So no provisioned key is used
// as it is, and no sender lets a sequence number through twice.
package protect

import (
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"slices"
	"sync"

	"github.com/pion/srtp/v3"

	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

// Material is a master key and its salt, or a nonce of that length.
type Material = [28]byte

// Random returns new material.
func Random() (m Material) {
	_, _ = rand.Read(m[:])
	return m
}

func derive(key session.Key, purpose string, first, second []byte) Material {
	out, _ := hkdf.Key(sha256.New, key[:], slices.Concat(first, second), "talkburst "+purpose, len(Material{})) // fails only for a great length
	return Material(out)
}

const replayWindow = 128

func newContext(m Material, options ...srtp.ContextOption) *srtp.Context {
	options = append(options, srtp.SRTPReplayProtection(replayWindow), srtp.SRTCPReplayProtection(replayWindow))
	c, _ := srtp.CreateContext(m[:16], m[16:], srtp.ProtectionProfileAeadAes128Gcm, options...) // fails only for other lengths
	return c
}

// Terms are what one side has to protect a session with, and what it insists on.
type Terms struct {
	// Key is the one that both sides were given, if any. TLS says that keys may travel in the SDP.
	Key session.Key
	TLS bool
	// Required refuses clear media. So does a Key.
	Required bool
	// EndToEnd has voice protected by a group key. The client has GroupKey, and the server gives the call's Nonce.
	EndToEnd bool
	GroupKey session.Key
	Nonce    Material
	// MaxSources, if set, bounds the SSRCs that the other side can make this one remember.
	MaxSources int
}

func (t Terms) required() bool { return t.Required || t.EndToEnd || t.Key.Present() }

// Link is the protection of one SIP session's media. A nil one is clear. It is safe for concurrent use.
type Link struct {
	terms Terms

	mu           sync.Mutex
	audio, floor hop
	group        *group
}

var (
	errNoKeys   = sip.Refuse(488, "the media must be protected, which takes SIP over TLS or a provisioned key")
	errClear    = sip.Refuse(488, "the media must be protected: use RTP/SAVP, and a=crypto with AEAD_AES_128_GCM for voice and floor control")
	errInline   = sip.Refuse(488, "keys in SDP are taken only over TLS")
	errDerived  = sip.Refuse(488, "no key is provisioned for this user at both ends")
	errChanged  = sip.Refuse(488, "the protection of a session cannot change")
	errEndToEnd = sip.Refuse(488, "only one side protects this group's voice end to end: it takes a group key at the client")
)

// Offer returns the link for a session that this side begins.
func Offer(t Terms) (*Link, error) {
	method := sdp.Derived
	switch {
	case !t.required():
		return nil, nil
	case t.TLS && !t.Key.Present():
		method = sdp.Inline
	case !t.Key.Present():
		return nil, errNoKeys
	}
	l := &Link{terms: t}
	l.audio.own, l.floor.own = l.line(1, method, true), l.line(1, method, false)
	return l, nil
}

// Answer returns the link for a session that the other side begins. The error is the refusal to send.
func Answer(t Terms, offer sdp.Description) (*Link, error) {
	audio, floor := offer.Audio.Crypto, offer.Floor.Crypto
	if !audio.Present() && !floor.Present() && !t.required() {
		return nil, nil
	}
	l := &Link{terms: t}
	l.audio.own, l.floor.own = l.line(audio.Tag, audio.Method, true), l.line(floor.Tag, floor.Method, false)
	return l, l.Adopt(offer)
}

// Resume returns the link for a session that another server has had, of whose client only the
// methods are known. It has keys of its own, and works once the client has answered its offer.
func Resume(t Terms, remote sdp.Description) *Link {
	audio, floor := remote.Audio.Crypto, remote.Floor.Crypto
	if !audio.Present() {
		return nil
	}
	l := &Link{terms: t}
	l.audio.own, l.floor.own = l.line(audio.Tag, audio.Method, true), l.line(floor.Tag, floor.Method, false)
	return l
}

// Renew is Adopt for an offer. If that has new keys, this side starts afresh too (RFC 4568 7.1.4),
// since the offerer may be another server, which knows nothing of the packets so far.
func (l *Link) Renew(offer sdp.Description) error {
	if l == nil {
		return l.Adopt(offer)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	audio, floor := l.audio, l.floor
	renew := func(h *hop, theirs sdp.Crypto) {
		if h.in != nil && theirs.Present() && theirs.Value != h.theirs.Value {
			*h = hop{own: l.line(h.own.Tag, h.own.Method, false)}
		}
	}
	renew(&l.audio, offer.Audio.Crypto)
	renew(&l.floor, offer.Floor.Crypto)
	err := l.adopt(offer)
	if err != nil {
		l.audio, l.floor = audio, floor
	}
	return err
}

func (l *Link) line(tag uint32, method sdp.KeyMethod, audio bool) sdp.Crypto {
	if audio && l.terms.EndToEnd {
		return sdp.Crypto{Tag: tag, Method: sdp.Group, Value: l.terms.Nonce}
	}
	return sdp.Crypto{Tag: tag, Method: method, Value: Random()}
}

// Describe adds this side's lines to its description.
func (l *Link) Describe(d sdp.Description) sdp.Description {
	if l != nil {
		d.Audio.Crypto, d.Floor.Crypto = l.audio.own, l.floor.own
	}
	return d
}

// EndToEnd reports whether voice is under a group key.
func (l *Link) EndToEnd() bool { return l != nil && l.terms.EndToEnd }

// Adopt takes the other side's description. After an error, which is the refusal to send, nothing has changed.
func (l *Link) Adopt(remote sdp.Description) error {
	if l == nil {
		if remote.Audio.Crypto.Present() || remote.Floor.Crypto.Present() {
			return errChanged
		}
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.adopt(remote)
}

// adopt needs l.mu.
func (l *Link) adopt(remote sdp.Description) error {
	audio, floor := remote.Audio.Crypto, remote.Floor.Crypto
	if err := l.check(&l.audio, audio, l.terms.EndToEnd); err != nil {
		return err
	}
	if remote.Floor.Enabled() {
		if err := l.check(&l.floor, floor, false); err != nil {
			return err
		}
		l.floor.connect(l.terms, "floor", floor)
	}
	if !l.terms.EndToEnd {
		l.audio.connect(l.terms, "voice", audio)
	} else if l.audio.theirs = audio; l.group == nil && l.terms.GroupKey.Present() {
		l.group = newGroup(l.terms.GroupKey, audio.Value)
	}
	return nil
}

func (l *Link) check(h *hop, theirs sdp.Crypto, endToEnd bool) error {
	switch {
	case !theirs.Present():
		return errClear
	case endToEnd != (theirs.Method == sdp.Group):
		return errEndToEnd
	case theirs.Method == sdp.Inline && !l.terms.TLS:
		return errInline
	case theirs.Method == sdp.Derived && !l.terms.Key.Present():
		return errDerived
	case theirs.Method != h.own.Method || h.theirs.Present() && theirs.Method != sdp.Inline && theirs.Value != h.theirs.Value:
		return errChanged // going back to an earlier nonce would repeat its keys
	case !endToEnd && theirs.Value == h.own.Value:
		return sip.Refuse(488, "each direction needs a key of its own")
	}
	return nil
}
