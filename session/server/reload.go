package server

import (
	"errors"
	"slices"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

// Reload puts another configuration in force, and returns once every call follows it. Who is a user or a
// member, and with what rights, changes at once. A running call keeps its group's other settings.
//
// After an error, which is as that of Config.Validate, nothing has changed. It is one to change what
// needs a restart. Events, Clock, Tap, Filter and Logger stay as they were.
func (s *Server) Reload(cfg Config) error {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	old := s.dir()
	dir, err := newDirectory(cfg)
	if err = errors.Join(err, needsRestart(old.cfg, cfg)); err != nil {
		return err
	}
	self := dir.psi.Identity()
	dir.peers[self].Peer = old.peers[self].Peer // the secrets that were drawn for its links to itself
	s.current.Store(dir)
	s.endpoint.SetTLS(optionalCertificates(cfg.TLS))

	calls, standbys := s.sessions()
	for _, c := range calls {
		c.loop.Sync(c.followDirectory)
	}
	for _, sb := range standbys {
		if dir.users[sb.user.key] == nil {
			sb.loop.Sync(func() { sb.session.End(nil) })
		}
	}
	for key, g := range old.groups {
		s.dropDeclarations(g, dir.groups[key])
	}
	s.presence.loop.Sync(s.presence.followDirectory)
	s.report(Event{Type: Reloaded})
	return nil
}

func needsRestart(old, cfg Config) error {
	var c checker
	old.Limits.CallsPerUser = cfg.Limits.CallsPerUser
	for _, setting := range []struct {
		path string
		same bool
	}{
		{"sip.listen", slices.Equal(old.Listen, cfg.Listen)}, {"sip.identity", old.Identity == cfg.Identity},
		{"sip.digest", slices.Equal(old.Digest, cfg.Digest)}, {"media.address", old.MediaAddress == cfg.MediaAddress},
		{"media.ports", old.MediaPorts == cfg.MediaPorts}, {"limits", old.Limits == cfg.Limits}, {"state", old.State == cfg.State},
		{"cluster", old.Cluster.same(cfg.Cluster)},
	} {
		if !setting.same {
			c.fail(setting.path, errors.New("a change needs a restart"))
		}
	}
	return errors.Join(c.errs...)
}

// dropDeclarations ends the emergencies and alerts of those who are no longer members. now is nil if the group is gone.
func (s *Server) dropDeclarations(was, now *group) {
	a := s.alarmOf(was)
	before, gone := a.state(""), func(key string) bool { return now == nil || !now.has(&user{key: key}) }
	a.remove(func(d declaration) bool { return !d.linked && gone(d.key) })
	for _, al := range a.openAlerts() {
		if gone(al.user.key) {
			a.setAlert(al, false)
			s.saveAlarm(was)
			s.report(Event{Type: AlertCancelled, Group: was.ID, User: al.user.ID})
		}
	}
	if now != nil && a.state("") != before {
		s.announceUrgency(now, before, declaration{}, nil)
	} else if before.urgency != floor.Normal {
		s.runTNG2(was, a)
		s.saveAlarm(was)
	}
}

// followDirectory brings the call into line with the configuration that is in force.
func (c *call) followDirectory() {
	dir := c.s.dir()
	if c.dir == dir || c.phase == ended {
		return
	}
	was := c.group
	if c.dir = dir; was != nil && !was.adHoc {
		now := dir.groups[was.key]
		switch {
		case now == nil:
			c.end("its group has been removed", sip.WarnNoSuchGroup)
			return
		case c.phase == fresh:
			c.group = now
		default:
			c.group = new(*was)
			c.group.members, c.group.order = now.members, now.order
		}
	}
	for _, l := range c.sortedLegs() {
		if l.state != left {
			l.followDirectory()
		}
	}
	for _, sub := range slices.Clone(c.watchers.all) {
		if !c.group.mayWatch(sub.user) {
			sub.end("rejected")
		}
	}
	if was != nil && c.live() && (c.kind != session.Chat || c.urgency > floor.Normal) {
		c.inviteMembers(was.has)
	}
}

func (l *leg) followDirectory() {
	c := l.call
	u := c.dir.users[l.user.key]
	switch {
	case l.link != nil:
		if p := c.dir.peers[l.link.peer]; p == nil || l.link.upstream && !p.self && !names(p.MayPatch, c.groupKey) {
			l.release(nil)
		}
	case u == nil || c.group != nil && !c.group.has(u):
		c.log.Info("a participant has lost its right to the call", "user", l.user.ID)
		l.release(sip.WarnNotMember)
	default:
		if l.user, l.private = u, l.private || u.Privacy; l.state == joined {
			l.params.Priority = min(l.params.Priority, l.member().Priority)
			c.floor.emit(c.floor.join(l))
		}
	}
}

// recheck has the checks that depend on the call's phase, and repeats those that a reload may have overtaken.
func (c *call) recheck(r *request) error {
	dir := c.s.dir()
	u, g := dir.users[r.user.key], dir.groups[c.groupKey]
	switch {
	case c.group != nil && g == nil:
		return sip.WarnNoSuchGroup
	case r.link != nil:
		return nil
	case u == nil || r.callee != nil && dir.users[r.callee.key] == nil:
		return sip.WarnUserUnknown
	case g != nil && !g.has(u):
		return sip.WarnNotMember
	case g == nil || c.phase == ended:
	case c.phase == fresh && g.Kind != session.Chat:
		if !g.members[u.key].may(MayStart) {
			return sip.WarnMayNotStart
		}
	case !g.members[u.key].may(MayJoin):
		return sip.WarnMayNotJoin
	}
	r.user = u
	return nil
}
