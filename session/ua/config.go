package ua

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/talkburst/talkburst/floor/participant"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/session/internal/quota"
	"github.com/talkburst/talkburst/session/voice"
	"github.com/talkburst/talkburst/sip"
)

// Config configures a UA. User and either Server or OffNetwork are needed; elsewhere zero selects the default.
type Config struct {
	// User is the MCPTT ID.
	User     string
	Password string
	// Server is the next hop: an MCPTT server or a P-CSCF. Requests from other IP addresses are refused.
	Server netip.AddrPort
	// OffNetwork, if set, takes the place of the server. Listen then names the interface, if the routing table is not to.
	OffNetwork *OffNetwork
	// Network is sip.UDP by default.
	Network sip.Network
	// TLS is for sip.TLS. By default the system's authorities verify the server, whose certificate must name its IP address.
	TLS *tls.Config
	// Listen is the local SIP address. The default is a free port on the address that reaches Server.
	Listen netip.AddrPort
	// PSI is the server's public service identity. The default is sip:mcptt@ and the user's domain.
	PSI string
	// PreEstablishedPSI is its identity for pre-established sessions. The default is the PSI with "-pre" after the user part.
	PreEstablishedPSI string

	// IMPU is the public identity in an IMS core. The default is User.
	IMPU string
	// IMPI is the private identity, which is the digest user name. By default the IMPU's user
	// part is tried, and then user@domain.
	IMPI string
	AKA  *sip.AKA
	// Token is the access token for service authorisation.
	Token string
	// ClientID names this device. The default is a random urn:uuid.
	ClientID string
	// RegisterExpires and SessionExpires are the lifetimes to ask for: 10 and 30 minutes by default.
	RegisterExpires, SessionExpires time.Duration

	// Protect makes every call use SRTP and SRTCP, which takes TLS or a Key. So does a Key, which the
	// server must have too. Otherwise only the calls that the server offers so are protected.
	Protect bool
	Key     session.Key
	// GroupKeys protect the voice of those groups end to end. A call in one of them is never made or taken without.
	GroupKeys []GroupKey

	// Strict selects the published standard's behaviour alone.
	Strict bool
	// ManualAnswer makes every incoming call wait for Call.Answer, unless the caller forces the answer.
	// Otherwise only a call that asks for a manual answer does.
	ManualAnswer bool
	// NoQueueing leaves queueing out of offers and answers, and ExplicitGrant leaves out mc_granted.
	NoQueueing, ExplicitGrant bool
	// MaxCalls is how many calls the UA may be in at once. The default is 1. If it is more, they share
	// one floor port, and are told apart by mc_floor_ssrc.
	MaxCalls int
	// Multicast lets the UA receive a call by multicast where the server offers that.
	Multicast        bool
	ResourcePriority session.ResourcePriority
	// ConfirmQueuedGrant and Timers are those of participant.Config.
	ConfirmQueuedGrant bool
	Timers             participant.Timers

	// Codecs are those to use, best first. The default is all that Microphone can speak.
	Codecs []sdp.Codec
	// Microphone is sent while the user holds the floor. The default is a tone.
	Microphone voice.Source
	// Speaker gets each packet of speech. It must not block, since all UAs may share its goroutine, nor keep the payload.
	Speaker func(voice.Packet)
	// OnEvent gets every event, in order, on a goroutine of its own. It may call any method but UA.Close.
	OnEvent func(Event)

	Clock  session.Clock
	Tap    session.Tap
	Filter session.Filter
	Logger *slog.Logger
}

// GroupKey is the key that all members of a group have, and the server lacks.
type GroupKey struct {
	Group string
	Key   session.Key
}

// complete checks the configuration and fills in the defaults.
func (c *Config) complete() (impu sip.URI, err error) {
	c.IMPU = cmp.Or(c.IMPU, c.User)
	user, err := parseIdentity("the user", c.User)
	if err != nil {
		return impu, err
	}
	if impu, err = parseIdentity("the IMPU", c.IMPU); err != nil {
		return impu, err
	}
	c.PSI = cmp.Or(c.PSI, "sip:mcptt@"+user.Host)
	if _, err = sip.ParseURI(c.PSI); err != nil {
		return impu, fmt.Errorf("the PSI: %w", err)
	}
	c.PreEstablishedPSI = cmp.Or(c.PreEstablishedPSI, negotiate.PreEstablishedPSI(c.PSI))
	if _, err = sip.ParseURI(c.PreEstablishedPSI); err != nil {
		return impu, fmt.Errorf("the PSI for pre-established sessions: %w", err)
	}
	if c.MaxCalls = cmp.Or(c.MaxCalls, 1); c.MaxCalls < 0 {
		return impu, errors.New("the number of calls cannot be negative")
	}
	if c.OffNetwork != nil {
		if err = c.OffNetwork.check(c.User); err != nil {
			return impu, err
		}
	} else if !c.Server.IsValid() || c.Server.Port() == 0 || c.Server.Addr().IsUnspecified() {
		return impu, errors.New("the server's IP address and port are needed")
	}
	if err = c.checkProtection(); err != nil {
		return impu, err
	}
	if c.SessionExpires = cmp.Or(c.SessionExpires, 30*time.Minute); c.SessionExpires < sip.MinSessionExpires {
		return impu, fmt.Errorf("a session interval of %v is below the %v that RFC 4028 demands", c.SessionExpires, sip.MinSessionExpires)
	}
	if c.RegisterExpires = cmp.Or(c.RegisterExpires, 10*time.Minute); c.RegisterExpires < time.Second {
		return impu, errors.New("a registration must last at least a second")
	}
	if c.Microphone == nil {
		c.Microphone = voice.Tone{}
	}
	if len(c.Codecs) == 0 {
		c.Codecs = c.Microphone.Codecs()
	}
	for _, codec := range c.Codecs {
		if !slices.Contains(c.Microphone.Codecs(), codec) {
			return impu, fmt.Errorf("the sound cannot be sent as %s, only as one of %v", codec, c.Microphone.Codecs())
		}
	}
	c.Server = netip.AddrPortFrom(c.Server.Addr().Unmap(), c.Server.Port())
	c.Network, c.ClientID = cmp.Or(c.Network, sip.UDP), cmp.Or(c.ClientID, uuid.New().URN())
	c.Clock, c.Logger = loop.OrSystem(c.Clock), quota.Logger(cmp.Or(c.Logger, slog.New(slog.DiscardHandler)))
	return impu, c.Timers.Validate()
}

func parseIdentity(what, text string) (sip.URI, error) {
	u, err := sip.ParseURI(text)
	if err != nil || u.User == "" || u.Host == "" {
		return u, fmt.Errorf("%s %q is not a URI such as sip:alice@example.org", what, text)
	}
	return u, nil
}

func (c *Config) formats() []sdp.Format { return negotiate.Formats(c.Codecs...) }
