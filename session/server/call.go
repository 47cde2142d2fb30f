package server

import (
	"cmp"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/cluster"
	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/session/internal/media"
	"github.com/talkburst/talkburst/session/internal/protect"
	"github.com/talkburst/talkburst/sip"
)

type phase uint8

const (
	fresh    phase = iota // no INVITE has been admitted yet
	starting              // the caller waits for others to accept
	running
	ended // release step 1 is done
)

// call is one private or group call. But for the first few, its fields belong to the loop.
type call struct {
	s        *Server
	id       string // the user part of the session identity
	groupKey string
	adHoc    *group // its group, if that is in no directory
	alarm    *alarm
	loop     *loop.Loop
	log      *slog.Logger
	history  *history      // nil unless the server is monitored
	over     chan struct{} // closed by release step 1
	unit     *cluster.Unit // nil on a single node. It is held until release step 2.

	dir    *directory // as last followed
	group  *group     // nil in a private call. Its members follow a reload, and its settings do not.
	callee string     // of a private call
	began  time.Time
	// lastWords are the talkers whom a server that is stopping waits for.
	lastWords []floorserver.Standing
	// draining is set once the server is stopping, and moved once another node has the call.
	draining, moved bool
	saving          saving

	kind      session.Kind
	phase     phase
	initiator *leg          // nil in a temporary group that a dispatcher has patched
	caller    string        // as the invited are told
	urgency   floor.Urgency // as last followed
	// formats are the speech formats still possible, under the server's payload type numbers.
	// The first party to accept leaves one.
	formats  []sdp.Format
	legs     map[floorserver.ID]*leg // until release step 2
	byUser   map[string][]*leg       // until release step 1
	lastID   floorserver.ID
	inState  [left + 1]int
	ssrcs    map[uint32]bool
	relay    *media.Relay
	floor    *floorControl // nil in a private call without floor control
	setup    *setup        // nil unless the call is starting
	limit    loop.Timer    // TNG3, or the private call timer
	watchers subscriptions
	nonce    protect.Material // of voice that is protected end to end
	channel  *channel         // nil without multicast
	patch    patch
}

func newCall(s *Server, id string, g *group, a *alarm, unit *cluster.Unit) *call {
	c := &call{
		s: s, id: id, group: g, alarm: a, unit: unit, loop: loop.New(s.clock),
		legs: map[floorserver.ID]*leg{}, byUser: map[string][]*leg{}, ssrcs: map[uint32]bool{}, nonce: protect.Random(),
		groupKey: g.index(), history: s.monitor.newHistory(), over: make(chan struct{}), began: s.clock.Now(),
	}
	c.log, c.relay = s.log.With("call", c.id), media.NewRelay(s.ports, c.loop)
	if g != nil {
		c.log = c.log.With("group", g.ID)
	}
	if g != nil && g.adHoc {
		c.adHoc = g
	}
	if unit != nil {
		unit.Keep()
		c.relay.May = unit.Valid
	}
	return c
}

func (c *call) contact(flow sip.Flow) string {
	return "<" + c.s.home(flow).Contact(c.id) + ">" + sip.FeatureTags + ";isfocus"
}

// admit takes an INVITE into the call, or returns the refusal to send.
func (c *call) admit(r *request) error {
	c.followDirectory()
	switch stale := c.recheck(r); {
	case stale != nil:
		if c.phase == fresh {
			c.end("it could not be set up", stale)
		}
		return stale
	case c.phase == ended && r.rejoin != nil:
		return sip.WarnNoSuchCall
	case c.phase == ended: // it ended while the request was on its way here
		return c.s.route(r)
	case c.phase != fresh && r.link != nil:
		return c.admitLink(r)
	case c.phase != fresh:
		return c.admitLater(r)
	}
	err := c.begin(r)
	if err != nil {
		c.end("it could not be set up", err)
	}
	return err
}

// admitLater takes a member into a call that another has begun. It is never a floor request.
func (c *call) admitLater(r *request) error {
	stale := slices.DeleteFunc(slices.Clone(c.byUser[r.user.key]), func(l *leg) bool { return !l.same(r.device) })
	if c.room()+len(stale) <= 0 && declaredIn(r.info) != floor.Emergency {
		return sip.WarnTooManyParticipants
	}
	l, err := c.addCaller(r)
	if err != nil {
		return err
	}
	if c.kind != session.Chat && r.rejoin == nil {
		l.warning = sip.WarnSessionExists
	}
	if slices.Contains(stale, c.initiator) {
		c.initiator = l
	}
	// A client that has lost the call, or whose INVITE crossed the server's, is in it only once.
	for _, old := range stale {
		old.replaced = true
		old.release(nil)
	}
	c.onReady(l)
	return nil
}

// room returns how many more may take part. Invitations count, since they may all be accepted.
func (c *call) room() int {
	const unlimited = 1 << 30
	if c.group == nil || c.group.MaxParticipants == 0 {
		return unlimited
	}
	return c.group.MaxParticipants - (len(c.legs) - c.inState[left])
}

// onReady goes on with a leg that has settled on the call's speech format.
func (c *call) onReady(l *leg) {
	l.enter(ready)
	if c.phase == starting {
		c.progress(l)
		return
	}
	output := c.connect(l)
	if l.answer(false) {
		c.floor.emit(output)
		c.welcome(l)
		c.watchers.notify()
	}
}

// welcome does what has to follow a leg's 200 and the first floor messages to it.
func (c *call) welcome(l *leg) {
	l.media.Replay()
	if l.state == joined {
		c.tellUrgency(l)
		c.channel.offer(l)
	}
}

// connect starts a leg's media and its place in floor control. What that causes is for the caller to emit.
func (c *call) connect(l *leg) floorserver.Output {
	if l.state != joined && l.in == nil { // a refresh must not reopen the choice of format
		l.session.Describe(l.describe(l.willing(), l.ownFormat()))
	}
	if l.state != joined && l.link != nil {
		l.watchLink()
	}
	if l.state != joined {
		l.announce()
	}
	l.enter(joined)
	l.touch()
	l.media.Connect(l.remote, l.format.PayloadType, l.ownFormat().PayloadType)
	return c.floor.join(l)
}

// onLeft is release step 1 for one leg. It applies the release policy of TS 24.379 6.3.8.
func (c *call) onLeft(l *leg, was legState, e sip.Ending) {
	c.log.Debug("left", "user", l.user.ID, "cause", e.Cause, "refusal", e.Refusal)
	if was == joined {
		c.floor.finish(l)
	}
	if was == joined && !c.moved && l.link == nil {
		c.report(Event{Type: ParticipantLeft, User: l.user.ID, Reason: string(e.Cause)})
	}
	if c.byUser[l.user.key] = slices.DeleteFunc(c.byUser[l.user.key], func(other *leg) bool { return other == l }); len(c.byUser[l.user.key]) == 0 {
		delete(c.byUser, l.user.key)
	}
	if l.link != nil {
		c.onUnlinked(l, was, e)
	}
	switch present := c.inState[joined]; {
	case c.phase == ended:
	case l.replaced:
		c.floor.leave(l)
	case c.phase == starting:
		c.floor.leave(l)
		c.setBack(l, e)
	case was != joined:
	case (present == 0 || present == 1 && c.kind != session.Chat) && !c.heldOpen(l):
		c.end("too few participants are left", nil)
	case l == c.initiator && c.kind == session.Broadcast:
		c.end("the broadcast is over", nil)
	default:
		c.floor.leave(l)
		c.watchers.notify()
	}
}

// end is release step 1 for the whole call. why is the refusal for INVITEs that still wait.
func (c *call) end(reason string, why error) {
	if c.phase == ended {
		return
	}
	if c.phase != fresh && !c.moved {
		c.log.Info("call ended", "reason", reason)
		defer c.report(Event{Type: CallEnded, Reason: reason, Duration: c.loop.Now().Sub(c.began)})
	}
	c.phase = ended
	close(c.over)
	c.unsave()
	c.s.mu.Lock()
	if c.s.byGroup[c.groupKey] == c {
		delete(c.s.byGroup, c.groupKey)
	}
	if c.adHoc != nil {
		defer c.s.forgetAlarm(c.groupKey)
	}
	c.s.mu.Unlock()
	c.floor.silence()
	c.relay.SetTalkers(nil, nil)
	c.channel.close()
	c.patch.stop(why)
	c.limit.Stop()
	c.setup.stop()
	for _, l := range c.sortedLegs() {
		l.release(why)
	}
	c.watchers.end(map[bool]string{false: "noresource", true: "deactivated"}[c.moved])
	c.free()
}

func (c *call) sortedLegs() []*leg {
	return slices.SortedFunc(maps.Values(c.legs), func(a, b *leg) int { return cmp.Compare(a.id, b.id) })
}

// free is release step 2 for the whole call, once the last leg's signalling is over.
func (c *call) free() {
	if c.phase != ended || len(c.legs) > 0 {
		return
	}
	s := c.s
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.calls[c.id] != c {
		return
	}
	if delete(s.calls, c.id); c.unit != nil {
		c.unit.Release()
	}
	s.noteFreed()
	c.log.Debug("call freed")
}

// abort frees a call whose clients have not confirmed its release in time.
func (c *call) abort() {
	c.end(whyStopping, errStopping)
	c.loop.Halt()
	for _, l := range c.legs {
		l.Closed()
	}
}

// startLimit starts TNG3 afresh. An emergency stops it (TS 24.379 6.3.3.5.2).
func (c *call) startLimit() {
	d := c.s.dir().cfg.MaxPrivateDuration
	if c.group != nil {
		d = c.group.MaxDuration
	}
	if c.limit.Stop(); d > 0 && c.urgency != floor.Emergency {
		c.limit.Set(c.loop, d, c.expire)
	}
	c.touch()
}

func (c *call) expire() { c.end("it has reached its maximum duration", nil) }

// follow applies a change in a member's registrations to the call: a client that has dropped
// the group is released (TS 24.379 10.1.1.4.4.3), and one that has newly come is invited
// (late entry, 10.1.1.4.6). A registration that merely lapses takes nobody out of a call.
func (c *call) follow(u *user, ch change) {
	if !c.live() {
		return
	}
	before, after := c.s.targetsIn(ch.before, u, c.group), c.s.targetsIn(ch.after, u, c.group)
	for _, l := range slices.Clone(c.byUser[u.key]) {
		if l.impu == ch.after.IMPU && l.affiliated(ch.before, c.group) && !l.affiliated(ch.after, c.group) {
			l.release(sip.WarnNotAffiliated)
		}
	}
	for _, t := range after {
		known := slices.ContainsFunc(before, func(old target) bool { return old.same(t.device) }) ||
			slices.ContainsFunc(c.byUser[u.key], func(l *leg) bool { return l.same(t.device) })
		if !known && c.phase != ended && (c.kind != session.Chat || c.urgency > floor.Normal) && c.room() > 0 {
			_ = c.invite(t, t.answerMode()) // logged there, and the call goes on without
		}
	}
}
