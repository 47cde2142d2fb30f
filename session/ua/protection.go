package ua

import (
	"errors"
	"fmt"

	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session/internal/protect"
	"github.com/talkburst/talkburst/sip"
)

func (c *Config) checkProtection() error {
	wanted := c.Protect || c.Key.Present() || len(c.GroupKeys) > 0
	switch {
	case wanted && c.OffNetwork != nil:
		return errors.New("an off-network call cannot be protected")
	case wanted && c.Network != sip.TLS && !c.Key.Present():
		return errors.New("protected media takes SIP over TLS, or a key that the server has too")
	}
	for _, k := range c.GroupKeys {
		if _, err := parseIdentity("the group", k.Group); err != nil {
			return err
		}
		if !k.Key.Present() || k.Key == c.Key {
			return fmt.Errorf("%s needs a key, and not the one that the server has", k.Group)
		}
	}
	return nil
}

func (c *Call) terms() protect.Terms {
	cfg := &c.ua.cfg
	t := protect.Terms{Key: cfg.Key, TLS: cfg.Network == sip.TLS, Required: cfg.Protect}
	for _, k := range cfg.GroupKeys {
		if sip.Identity(k.Group) == sip.Identity(c.details.Target) {
			t.EndToEnd, t.GroupKey = true, k.Key
		}
	}
	return t
}

func (c *Call) offerProtection() {
	c.protection, _ = protect.Offer(c.terms()) // Start has checked that there is a way
}

// protect takes the keys in the server's description. Its first offer decides whether the call has any.
func (c *Call) protect(remote sdp.Description) (err error) {
	if c.phase == ringing && c.remote.Audio.Formats == nil {
		c.protection, err = protect.Answer(c.terms(), remote)
	} else {
		err = c.protection.Adopt(remote)
	}
	if err == nil {
		c.details.Protected, c.details.EndToEnd = c.protection != nil, c.protection.EndToEnd()
	}
	return err
}
