package server

import (
	"cmp"
	"crypto/tls"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"

	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/session/internal/protect"
	"github.com/talkburst/talkburst/sip"
)

// mostSources bounds the SSRCs of one protected session. A pre-established one may have a new one in each call.
const mostSources = 16384

func (c *call) protection() Protection {
	switch {
	case c.group != nil:
		return c.group.Protection
	case c.s.dir().cfg.ProtectPrivate:
		return Required
	}
	return Optional
}

func (d device) terms() protect.Terms {
	return protect.Terms{Key: d.user.Key, TLS: d.source.Network == sip.TLS, MaxSources: mostSources}
}

func (l *leg) terms() protect.Terms {
	t, level := l.device.terms(), l.call.protection()
	t.Required, t.EndToEnd, t.Nonce = level != Optional, level == EndToEnd, l.call.nonce
	return t
}

func (c *call) mayRideOn(sb *standby) bool {
	return c.protection() == Optional || c.protection() == Required && sb.protection != nil
}

func (s *Server) maySendTo(ip netip.Addr) bool {
	return len(s.dir().cfg.MediaNetworks) == 0 || within(s.dir().cfg.MediaNetworks, ip)
}

// parseSDP reads a client's description. The error is the refusal to send.
func (s *Server) parseSDP(text []byte) (sdp.Description, error) {
	d, err := negotiate.Parse(text)
	for _, ip := range [...]netip.Addr{d.Audio.Addr.Addr(), d.Floor.Addr.Addr()} {
		if err == nil && ip.IsValid() && !ip.IsUnspecified() && !s.maySendTo(ip) {
			err = sip.Refuse(488, "the server sends no media to the network of "+ip.String())
		}
	}
	return d, err
}

// optionalCertificates lets clients, which have none, share a listener with the core.
func optionalCertificates(c *tls.Config) *tls.Config {
	if c = c.Clone(); c != nil && c.ClientCAs != nil && c.ClientAuth == tls.NoClientCert {
		c.ClientAuth = tls.VerifyClientCertIfGiven
	}
	return c
}

func (u *user) secret() sip.Secret {
	return sip.Secret{Password: u.Password, MD5: u.PasswordMD5, SHA256: u.PasswordSHA256}
}

func (c *checker) checkSecurity(cfg Config) {
	secure := slices.IndexFunc(cfg.Listen, func(l sip.Listener) bool { return l.Network == sip.TLS })
	if t := cfg.TLS; secure >= 0 && (t == nil || len(t.Certificates) == 0 && t.GetCertificate == nil) {
		c.fail("sip.listen."+strconv.Itoa(secure), errors.New("TLS needs sip.tls.certificate and sip.tls.key"))
	}
	if cfg.TLS != nil && cfg.TLS.ClientCAs != nil && (secure < 0 || len(cfg.Trusted) == 0) {
		c.fail("sip.tls.client_ca", errors.New("it verifies the core, and so needs sip.trusted and a tls:// address in sip.listen"))
	}
	for i, a := range cfg.Digest {
		if a != sip.MD5 && a != sip.SHA256 {
			c.fail("sip.digest."+strconv.Itoa(i), fmt.Errorf("%q is neither MD5 nor SHA-256", a))
		}
	}
	if l := cfg.Limits; min(l.Connections, l.CallsPerUser, l.RequestsPerUser, l.RequestsPerSource, l.FailedLogins) < 0 {
		c.fail("limits", errors.New("none can be negative"))
	}
}

// checkSecret never repeats a value, which may be a password in the wrong place.
func (c *checker) checkSecret(path string, u *user) {
	usable := false
	for _, h := range []struct {
		key, text string
		algorithm sip.Algorithm
	}{{".password_md5", u.PasswordMD5, sip.MD5}, {".password_sha256", u.PasswordSHA256, sip.SHA256}} {
		switch _, err := hex.DecodeString(h.text); {
		case h.text == "":
			continue
		case u.Password != "":
			c.fail(path+h.key, errors.New("give the password or its hashes, not both"))
		case err != nil || len(h.text) != len(h.algorithm.Hash("", "", "")):
			c.fail(path+h.key, fmt.Errorf("it is not a hash in %s: make one with talkburst config hash", h.algorithm))
		}
		usable, u.names = usable || len(c.digest) == 0 || slices.Contains(c.digest, h.algorithm), u.names[:1] // a hash holds one user name
	}
	if !usable && u.PasswordMD5+u.PasswordSHA256 != "" {
		c.fail(path+".id", errors.New("the user has no hash in an algorithm of sip.digest"))
	}
}

func (c *checker) checkProtection(path string, g *group) {
	switch g.Protection = cmp.Or(g.Protection, Optional); {
	case g.Protection != Optional && g.Protection != Required && g.Protection != EndToEnd:
		c.fail(path+".protection", fmt.Errorf("%q is not optional, required or end_to_end", g.Protection))
	case g.Protection != Optional && g.Multicast.IsValid():
		c.fail(path+".multicast", errors.New("multicast is never protected, and the group must be"))
	case g.Protection == EndToEnd && len(g.Constituents) > 0:
		c.fail(path+".protection", errors.New("a temporary group cannot be protected end to end"))
	}
}
