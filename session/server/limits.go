package server

import (
	"cmp"
	"errors"
	"net/netip"

	"golang.org/x/time/rate"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session/internal/quota"
	"github.com/talkburst/talkburst/sip"
)

// A client's floor messages beyond these are dropped, since each may cause one to every listener.
const floorMessagesPerSecond, floorMessagesAtOnce = 500, 1000

type quotas struct {
	users   *quota.Table[string]
	sources *quota.Table[netip.AddrPort]
	logins  *quota.Table[login]
	guesses *quota.Table[netip.Addr] // failed logins as any user
}

type login struct {
	from netip.Addr
	as   string
}

func newQuotas(l Limits) quotas {
	perUser, source, failed := cmp.Or(l.RequestsPerUser, 200), cmp.Or(l.RequestsPerSource, 2000), cmp.Or(l.FailedLogins, 20)
	return quotas{
		users: quota.NewTable[string](float64(perUser), 10*perUser), sources: quota.NewTable[netip.AddrPort](float64(source), 10*source),
		logins: quota.NewTable[login](float64(failed)/60, failed), guesses: quota.NewTable[netip.Addr](float64(failed)/6, 10*failed),
	}
}

func unavailable(why, seconds string) error {
	return sip.Refuse(503, why, sip.H("Retry-After", seconds))
}

// verify checks a digest. Past the limit even the right password is refused, or guessing could go on.
func (s *Server) verify(in *sip.Incoming, as string, secret sip.Secret, names ...string) (err error) {
	now, from := s.clock.Now(), in.Source.Addr()
	if from.Is6() && !from.IsLoopback() { // one host can have a whole /64
		from = netip.PrefixFrom(from, 64).Masked().Addr()
	}
	if s.quotas.logins.Spent(now, login{from, as}) || s.quotas.guesses.Spent(now, from) {
		err = unavailable("too many logins have failed", "60")
	} else if err = s.digest.Verify(now, in.Request, secret, names...); errors.Is(err, sip.ErrWrongPassword) {
		s.quotas.logins.Take(now, login{from, as})
		s.quotas.guesses.Take(now, from)
	}
	if err != nil {
		in.Forget()
	}
	return err
}

// charge counts a request against its user.
func (s *Server) charge(in *sip.Incoming, u *user) error {
	if s.quotas.users.Take(s.clock.Now(), u.key) {
		return nil
	}
	in.Forget()
	return unavailable("the user has sent too many requests", "1")
}

func (s *Server) countCall(u *user, change int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.dialled[u.key] += change; s.dialled[u.key] == 0 {
		delete(s.dialled, u.key)
	}
}

// checkRoom keeps the last ports for running calls and urgent ones.
func (s *Server) checkRoom(r *request) error {
	limit, urgent := cmp.Or(s.dir().cfg.Limits.CallsPerUser, 64), declaredIn(r.info) > floor.Normal
	if urgent {
		limit *= 2
	}
	s.mu.Lock()
	calls, running := s.dialled[r.user.key], s.byGroup[r.group.index()] != nil
	s.mu.Unlock()
	switch {
	case calls >= limit:
		return unavailable("the user is in too many calls", "5")
	case !urgent && !running && s.ports.Scarce():
		return errNoPort
	}
	return nil
}

func (l *leg) withinFloorRate() bool {
	if l.floorRate == nil {
		l.floorRate = rate.NewLimiter(floorMessagesPerSecond, floorMessagesAtOnce)
	}
	return l.link != nil || l.floorRate.AllowN(l.call.loop.Now(), 1)
}
