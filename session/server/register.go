package server

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/talkburst/talkburst/session/internal/store"
	"github.com/talkburst/talkburst/sip"
)

// longestRegistration caps what the built-in registrar grants, and is its default.
const longestRegistration = time.Hour

// binding is one Contact of a REGISTER.
type binding struct {
	device   store.Device
	lifetime time.Duration
}

// register is the built-in registrar (RFC 3261 10.3).
func (s *Server) register(in *sip.Incoming) error {
	content, contentErr := in.Content()
	if s.trusts(in) && (content.Register != nil || sip.Identity(in.From.URI) != sip.Identity(in.To.URI)) {
		return s.registerThirdParty(in)
	}
	who, err := s.authenticate(in, in.To.URI)
	if err = cmp.Or(err, contentErr); err != nil {
		return err
	}
	if _, err := s.authorise(who, content.Info); err != nil {
		return err
	}
	bindings, all, err := readBindings(in.Message, content.Info)
	if err != nil {
		return err
	}
	now, path := s.clock.Now(), in.Headers.List("Path")
	apply := func(r *store.Record) error {
		if slices.ContainsFunc(r.Devices, func(d store.Device) bool { return d.CallID == in.CallID && d.Seq > in.Seq }) {
			return sip.Refuse(500, "CSeq is out of order")
		}
		dropDevices(r, func(d store.Device) bool { return all && !d.Core })
		for _, b := range bindings {
			d, next := b.device, b.device.Contact
			if len(path) > 0 {
				route, _ := sip.ParseAddress(path[0])
				next = route.URI
			}
			flow := s.endpoint.Toward(next, in.Flow)
			if in.Flow.Node != "" && flow.Network == in.Flow.Network {
				flow.Node, flow.Local = in.Flow.Node, in.Flow.Local
			}
			d.Routes, d.Flow, d.CallID, d.Seq = path, s.saveFlow(flow), in.CallID, in.Seq
			rebind(r, d, now, min(b.lifetime, longestRegistration))
		}
		return nil
	}
	return s.change(in, update{impu: who.impu, apply: apply}, func(r store.Record) sip.Response {
		s.log.Info("registration", "user", who.user.ID, "devices", len(r.Devices))
		headers := in.Headers.Lines("Path")
		for _, d := range r.Devices {
			if !d.Core {
				headers = append(headers, sip.H("Contact", "<"+d.Contact+">;expires="+seconds(d.Expires.Sub(now))))
			}
		}
		if len(bindings) > 0 {
			headers = append(headers, sip.H("Expires", seconds(min(bindings[0].lifetime, longestRegistration))))
		}
		return sip.Reply(200, headers...)
	})
}

// rebind adds, refreshes or, for a lifetime of 0, removes a registration. A device that comes
// back at its old address under another key replaces its old self.
func rebind(r *store.Record, d store.Device, now time.Time, lifetime time.Duration) {
	if d.Expires = now.Add(lifetime); lifetime > 0 {
		putDevice(r, d)
	}
	dropDevices(r, func(old store.Device) bool {
		if old.Key == d.Key {
			return lifetime == 0
		}
		return d.Contact != "" && old.Contact == d.Contact && (old.Flow.Remote == d.Flow.Remote || !d.Flow.NAT)
	})
}

// change submits an update, and answers the request once the update is durable.
func (s *Server) change(in *sip.Incoming, u update, reply func(store.Record) sip.Response) error {
	u.done = func(r store.Record, err error) {
		if err != nil {
			s.refuse(in, err)
			return
		}
		in.Respond(reply(r))
	}
	return s.registry.submit(u)
}

// readBindings reads the Contacts of a REGISTER. all is set for "Contact: *".
func readBindings(m sip.Message, info *sip.Info) (bindings []binding, all bool, err error) {
	values := m.Headers.List("Contact")
	lifetime, err := parseExpires(m.Headers.Get("Expires"), longestRegistration)
	switch {
	case err != nil:
		return nil, false, err
	case slices.Contains(values, "*") && (len(values) > 1 || lifetime != 0):
		return nil, false, sip.Refuse(400, "Contact: * must stand alone, with Expires: 0")
	case slices.Contains(values, "*"):
		return nil, true, nil
	}
	for _, value := range values {
		contact, err := sip.ParseAddress(value)
		if err != nil {
			return nil, false, sip.Refuse(400, "bad Contact header: "+err.Error())
		}
		instance := strings.Trim(contact.Params.Get("+sip.instance"), "<>")
		b := binding{device: store.Device{Key: cmp.Or(instance, contact.URI), ClientID: instance, Contact: contact.URI}}
		if b.lifetime, err = parseExpires(contact.Params.Get("expires"), lifetime); err != nil {
			return nil, false, err
		}
		if _, b.device.MCPTT = contact.Params.Lookup("+g.3gpp.mcptt"); info != nil {
			b.device.ClientID = cmp.Or(info.ClientID, instance)
		}
		bindings = append(bindings, b)
	}
	return bindings, false, nil
}

// parseExpires takes a number beyond 32 bits as the largest (RFC 3261 20.19).
func parseExpires(text string, absent time.Duration) (time.Duration, error) {
	if text == "" {
		return absent, nil
	}
	if strings.Trim(text, "0123456789") != "" {
		return 0, sip.Refuse(400, "the expiry time "+text+" is not a number of seconds")
	}
	n, _ := strconv.ParseUint(text, 10, 32)
	return time.Duration(n) * time.Second, nil
}

func seconds(d time.Duration) string {
	return strconv.FormatInt(int64(d.Round(time.Second)/time.Second), 10)
}
