package server

import (
	"cmp"
	"strings"
	"time"

	"github.com/talkburst/talkburst/session/internal/store"
	"github.com/talkburst/talkburst/sip"
)

// coreRegistration is what a third-party REGISTER says (TS 24.229 5.4.1.7).
type coreRegistration struct {
	scscf    sip.Address
	lifetime time.Duration
	// bindings come from the client's own REGISTER, if the core has enclosed it.
	bindings   []binding
	all        bool // every device is gone
	info       *sip.Info
	associated []string
}

func readThirdParty(in *sip.Incoming) (coreRegistration, error) {
	var reg coreRegistration
	content, err := in.Content()
	if err != nil {
		return reg, err
	}
	outer, all, err := readBindings(in.Message, nil)
	switch {
	case err != nil || all:
		return coreRegistration{all: all}, err
	case len(outer) == 0 && in.Headers.Get("Expires") == "0":
		return coreRegistration{all: true}, nil
	case len(outer) == 0:
		return reg, sip.Refuse(400, "no Contact header names the S-CSCF")
	}
	reg.scscf, _ = in.Headers.Address("Contact")
	reg.lifetime, reg.info = outer[0].lifetime, content.Info
	if content.Registered != nil {
		reg.associated = identitiesIn(content.Registered.Headers, "P-Associated-URI")
	}
	if content.Register != nil {
		inner, err := content.Register.Content()
		if err != nil {
			return reg, err
		}
		reg.info = cmp.Or(inner.Info, reg.info)
		if reg.bindings, reg.all, err = readBindings(*content.Register, reg.info); err != nil {
			return reg, err
		}
	}
	if len(reg.bindings) == 0 && !reg.all {
		// The core does not say which device it is, unless by its registration token.
		key := reg.scscf.Params.Get("+g.3gpp.registration-token")
		reg.bindings = []binding{{store.Device{Key: "core:" + key}, reg.lifetime}}
		reg.all = reg.lifetime == 0 && key == ""
	}
	return reg, nil
}

// registerThirdParty keeps the route to a subscriber. Each such request has a new Call-ID, so
// they count in their order of arrival. A subscriber who is no MCPTT user is answered 200 all
// the same: depending on the filter criteria, a refusal would end the IMS registration.
func (s *Server) registerThirdParty(in *sip.Incoming) error {
	reg, err := readThirdParty(in)
	if err != nil {
		return err
	}
	who := sender{impu: sip.Identity(in.To.URI), core: true}
	id, refusal := s.authorise(who, reg.info)
	now, flow := s.clock.Now(), s.saveFlow(s.endpoint.Toward(reg.scscf.URI, in.Flow))
	apply := func(r *store.Record) error {
		bind(r, id)
		if reg.associated != nil {
			r.Associated = reg.associated
		}
		if reg.all {
			dropDevices(r, func(d store.Device) bool { return d.Core })
			if len(r.Devices) == 0 {
				r.Clients = nil
			}
			return nil
		}
		for _, b := range reg.bindings {
			b.device.Core, b.device.Routes, b.device.Flow = true, []string{looseRoute(reg.scscf.URI)}, flow
			if b.lifetime > 0 {
				b.lifetime = reg.lifetime // what the core granted, rather than what the client asked for
			}
			rebind(r, b.device, now, b.lifetime)
		}
		// Without a key set no token can make a user of this subscriber later.
		if s.dir().tokens == nil && s.userOf(*r) == nil {
			*r = store.Record{IMPU: r.IMPU}
		}
		return nil
	}
	return s.change(in, update{impu: who.impu, apply: apply}, func(r store.Record) sip.Response {
		s.log.Info("third-party registration", "impu", who.impu, "devices", len(r.Devices), "authorised", s.userOf(r) != nil)
		if refusal != nil && reg.lifetime > 0 { // the route is kept, so that a PUBLISH with a good token is enough
			return sip.Reply(403, in.WarningHeader(refusal.Error()))
		}
		if reg.lifetime == 0 {
			return sip.Reply(200, sip.H("Expires", "0"))
		}
		return sip.Reply(200, sip.H("Expires", seconds(reg.lifetime)), sip.H("Contact", "<"+reg.scscf.URI+">;expires="+seconds(reg.lifetime)))
	})
}

func looseRoute(uri string) string {
	u, _ := sip.ParseURI(uri)
	if _, loose := u.Params.Lookup("lr"); loose {
		return "<" + uri + ">"
	}
	uri, _, _ = strings.Cut(uri, "?")
	return "<" + uri + ";lr>"
}
