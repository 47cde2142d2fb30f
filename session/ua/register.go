package ua

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/sip"
)

const (
	registerRetry = 10 * time.Second
	// keepAliveInterval is below the 30 s after which many NATs forget a UDP mapping.
	keepAliveInterval = 20 * time.Second
)

type registration struct {
	x         *sip.Exchange
	wanted    bool // a REGISTER has been sent and not refused
	active    bool
	expires   time.Duration
	refresh   loop.Timer
	keepAlive loop.Timer
}

// Register registers, and keeps the registration fresh until Unregister or Close.
func (u *UA) Register(ctx context.Context) error {
	return u.await(ctx, func(done func(error)) {
		r := &u.registration
		r.wanted, r.active, r.expires = true, false, max(r.expires, u.cfg.RegisterExpires)
		u.register(r.expires, done)
	})
}

// Unregister ends the registration, if there is one.
func (u *UA) Unregister(ctx context.Context) error {
	return u.await(ctx, func(done func(error)) {
		r := &u.registration
		r.refresh.Stop()
		r.keepAlive.Stop()
		active := r.active
		if r.wanted, r.active = false, false; !active {
			done(nil)
			return
		}
		clear(u.etags)
		u.register(0, done)
	})
}

func (u *UA) register(expires time.Duration, done func(error)) {
	r, domain := &u.registration, u.impu.Host
	if r.x == nil {
		contact := u.contact()
		if strings.HasPrefix(u.cfg.ClientID, "urn:") {
			contact += `;+sip.instance="<` + u.cfg.ClientID + `>"`
		}
		r.x = u.endpoint.Open(u.loop, sip.Dialog{Local: u.cfg.IMPU, Remote: u.cfg.IMPU, Target: "sip:" + domain, Contact: contact, Flow: u.flow})
		r.x.Credentials = u.credentials
	}
	headers := sip.Headers{sip.H("Expires", strconv.Itoa(int(expires/time.Second))), sip.H("Supported", "path")}
	if u.credentials.Username != u.impu.User || u.cfg.IMPI != "" {
		headers = append(headers, u.credentials.Announce(domain))
	}
	var body sip.Content
	if u.cfg.Token != "" && expires > 0 && !r.active { // a refresh keeps the binding, and the token may have expired by then
		body.Info = &sip.Info{AccessToken: u.cfg.Token, ClientID: u.cfg.ClientID}
	}
	r.x.Request("REGISTER", body.Message(headers...), func(response *sip.Response) { u.onRegisterResponse(response, expires, done) })
}

func (u *UA) onRegisterResponse(response *sip.Response, expires time.Duration, done func(error)) {
	r := &u.registration
	minimum, _ := response.Headers.Number("Min-Expires")
	warning, _ := response.Warning()
	switch {
	case response.OK():
		if r.wanted && expires > 0 {
			u.registered(response, expires)
		}
		done(nil)
	case response.Status == 423 && expires > 0 && time.Duration(minimum)*time.Second > expires:
		r.expires = time.Duration(minimum) * time.Second
		u.register(r.expires, done)
	case u.credentials.Err() != nil:
		done(fmt.Errorf("%w: %w", response.Refusal(), u.credentials.Err()))
	case (response.Status == 401 || response.Status == 403) && warning == 0 && u.cfg.IMPI == "" && u.credentials.Username == u.impu.User:
		u.credentials.Username += "@" + u.impu.Host // the form of private identity that IMS cores use
		u.register(expires, done)
	default:
		done(response.Refusal())
	}
}

func (u *UA) registered(response *sip.Response, asked time.Duration) {
	r := &u.registration
	u.routes = nil
	if route := response.Headers.List("Service-Route"); len(route) > 0 {
		u.routes = slices.Insert(route, 0, u.outboundRoute())
	}
	u.noteNAT(response)
	r.refresh.Set(u.loop, granted(response, u.contactURI(), asked)/2, u.refreshRegistration)
	if !r.active {
		r.active = true
		u.emit(Event{Type: Registered})
	}
}

func (u *UA) outboundRoute() string {
	if u.cfg.Network != sip.UDP {
		return "<sip:" + u.cfg.Server.String() + ";transport=" + string(u.cfg.Network) + ";lr>"
	}
	return "<sip:" + u.cfg.Server.String() + ";lr>"
}

// granted returns the lifetime of this client's own Contact, among all those of the user.
func granted(response *sip.Response, own string, asked time.Duration) time.Duration {
	text := response.Headers.Get("Expires")
	own, _ = sip.CutParams(own)
	for _, value := range response.Headers.List("Contact") {
		contact, _ := sip.ParseAddress(value)
		if uri, _ := sip.CutParams(contact.URI); uri == own && contact.Params.Get("expires") != "" {
			text = contact.Params.Get("expires")
		}
	}
	if n, err := strconv.ParseUint(text, 10, 32); err == nil && n > 0 {
		return time.Duration(n) * time.Second
	}
	return asked
}

func (u *UA) refreshRegistration() {
	r := &u.registration
	u.register(r.expires, func(err error) {
		if err != nil && r.wanted {
			refusal := sip.RefusalOf(err)
			u.emit(Event{Type: RegistrationFailed, Status: refusal.Status, Reason: refusal.Text})
			r.active = false
			r.refresh.Set(u.loop, registerRetry, u.refreshRegistration)
		}
	})
}

// noteNAT starts the keep-alives once a response shows that a NAT is in the way. With TLS too, only the UA can connect.
func (u *UA) noteNAT(response *sip.Response) {
	if u.behindNAT = u.behindNAT || response.BehindNAT(); u.behindNAT || u.cfg.Network == sip.TLS {
		u.registration.keepAlive.Set(u.loop, keepAliveInterval, u.keepAlive)
	}
}

func (u *UA) keepAlive() {
	if u.endpoint.Write(u.flow, []byte("\r\n\r\n")) != nil && u.registration.active { // that makes the connection anew
		u.refreshRegistration()
	}
	u.registration.keepAlive.Set(u.loop, keepAliveInterval, u.keepAlive)
}
