package server

import (
	"cmp"
	"slices"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/session/internal/media"
	"github.com/talkburst/talkburst/sip"
)

// setup decides when the caller is answered, and how (TS 24.379 10.1.1.4.2, 6.3.3.3).
type setup struct {
	required map[string]bool // those who have yet to accept
	tng1     loop.Timer
	warning  sip.Warning
	// refusal is what the invited have answered so far, or errNobodyAccepts if they differ.
	refusal *sip.Refusal
	// anyway is set for a call that starts even if nobody accepts. Once patience has run out,
	// neither such a call nor a temporary group waits any longer.
	anyway, impatient bool
	patience          loop.Timer
}

// The wait of a constituent group for its members is shorter than that of its temporary group for it.
const (
	memberPatience      = time.Second
	constituentPatience = 2 * time.Second
)

var errNobodyAccepts = &sip.Refusal{Status: 480, Text: "nobody has accepted the call"}

func (s *setup) stop() {
	if s != nil {
		s.tng1.Stop()
		s.patience.Stop()
	}
}

// begin makes the call that its first INVITE asks for.
func (c *call) begin(r *request) (err error) {
	if err := c.prepare(r.kind, r.offer.Audio.Formats, c.group != nil || r.offer.Floor.Enabled()); err != nil {
		return err
	}
	anyway := r.link != nil || c.kind == session.Chat
	targets := c.whomToInvite(r)
	switch {
	case len(targets) > 0 || anyway || c.temporary():
	case r.callee != nil:
		return sip.Refuse(480, r.callee.ID+" is not registered")
	default:
		return sip.Refuse(480, "no other member of the group is registered and affiliated")
	}
	if r.callee != nil {
		c.callee = r.callee.ID
	}
	if c.initiator, err = c.addCaller(r); err != nil {
		return err
	}
	if c.caller = c.initiator.name(); r.link != nil {
		c.caller, c.floor.upstream = cmp.Or(r.info.CallingUser, anonymous), c.initiator
	}
	c.initiator.implicit = r.link == nil && r.user.dialect.Implicit(c.kind, r.offer.Floor)
	c.initiator.enter(ready)
	if len(targets) > 0 || c.temporary() {
		r.in.Respond(sip.Reply(100))
	}
	return c.inviteAll(r, targets, anyway)
}

// prepare settles what a call needs before its first leg.
func (c *call) prepare(kind session.Kind, formats []sdp.Format, controlled bool) (err error) {
	c.kind, c.formats, c.urgency = kind, formats, c.alarm.state("").urgency
	if g := c.group; g != nil {
		c.formats = slices.DeleteFunc(slices.Clone(c.formats), func(f sdp.Format) bool { return g.Codec != "" && f.Codec != g.Codec })
		if len(c.formats) == 0 {
			return sip.Refuse(488, "no compatible speech format: the group needs "+string(g.Codec))
		}
	}
	if controlled {
		c.floor, err = newFloorControl(c)
	}
	return err
}

// whomToInvite leaves a chat group's members alone, unless the call is urgent (TS 24.379 10.1.2.4.1.1).
func (c *call) whomToInvite(r *request) []target {
	switch {
	case c.kind == session.Private:
		return slices.DeleteFunc(c.s.targets(r.callee, nil), func(t target) bool { return t.same(r.device) })
	case c.kind == session.Chat && declaredIn(r.info) == floor.Normal:
		return nil
	case r.link != nil: // the caller is in the temporary group's call already
		return c.s.members(c.group, func(u *user) bool { return u.key == sip.Identity(r.info.CallingUser) })
	}
	return c.s.members(c.group, r.user.is)
}

// members returns the ways to a group's affiliated members, but for those to be left out.
func (s *Server) members(g *group, except func(*user) bool) (targets []target) {
	for _, u := range g.order {
		if !except(u) {
			targets = append(targets, s.targets(u, g)...)
		}
	}
	return targets
}

func (c *call) inviteAll(r *request, targets []target, anyway bool) (err error) {
	c.phase, c.setup = starting, &setup{required: map[string]bool{}, anyway: anyway}
	c.report(Event{Type: CallStarted, User: c.originator()})
	c.startLimit()
	for _, t := range targets {
		if c.room() <= 0 {
			c.setup.warning = sip.WarnTooManyParticipants
			break
		}
		mode := t.answerMode()
		switch private := c.kind == session.Private; {
		case private && r.forcesAnswer():
			mode = sip.H("Priv-Answer-Mode", "Auto")
		case private && r.headers.Has("Answer-Mode", "Manual"):
			mode.Value = "Manual"
		}
		if err = c.invite(t, mode); err == nil && c.group != nil && c.group.members[t.user.key].Required {
			c.setup.required[t.user.key] = true
		}
	}
	patience := memberPatience
	if c.temporary() {
		c.relink()
		patience = constituentPatience
	}
	switch {
	case c.inState[invited] == 0 && anyway:
		c.start()
		return nil
	case c.inState[invited] == 0:
		return cmp.Or(err, error(errNobodyAccepts))
	case anyway || c.temporary():
		c.setup.patience.Set(c.loop, patience, func() {
			c.setup.impatient = true
			c.decide()
		})
	}
	if len(c.setup.required) > 0 {
		c.setup.tng1.Set(c.loop, cmp.Or(c.group.RequiredTimeout, 5*time.Second), func() {
			clear(c.setup.required)
			c.missRequired(480)
		})
	}
	return nil
}

// progress counts an acceptance. A member's own INVITE is one too.
func (c *call) progress(l *leg) {
	if l != c.initiator {
		c.formats = []sdp.Format{l.callFormat()}
	}
	if delete(c.setup.required, l.user.key); l.link != nil { // its requests are answered while the others are awaited (TS 24.380 6.3.5.10)
		c.floor.emit(c.connect(l))
		c.welcome(l)
	}
	if c.phase == starting {
		c.decide()
	}
}

// decide starts the call or gives it up, if the time has come.
func (c *call) decide() {
	accepted, s := c.inState[ready]+c.inState[joined], c.setup
	if c.initiator != nil {
		accepted--
	}
	switch {
	case c.temporary() && !s.impatient && c.awaitsConstituent():
	case len(s.required) == 0 && (accepted > 0 || s.anyway && (s.impatient || c.inState[invited] == 0)):
		c.start()
	case accepted == 0 && c.inState[invited] == 0:
		c.end("nobody has accepted", cmp.Or(c.setup.refusal, errNobodyAccepts))
	}
}

// setBack counts a leg that ends before the call has started.
func (c *call) setBack(l *leg, e sip.Ending) {
	if l == c.initiator {
		c.end("the caller has given up", sip.Refuse(480, "the caller has given up"))
		return
	}
	refusal := relayable(e.Refusal)
	if c.kind == session.Private && (refusal.Status >= 600 || refusal.Warning() == sip.WarnDeclined) {
		c.end("the callee has declined", refusal) // the user has spoken for all their devices
		return
	}
	if earlier := c.setup.refusal; earlier != nil && earlier.Status != refusal.Status {
		refusal = errNobodyAccepts
	}
	if c.setup.refusal = refusal; c.setup.required[l.user.key] && len(c.byUser[l.user.key]) == 0 {
		delete(c.setup.required, l.user.key)
		c.missRequired(relayable(e.Refusal).Status)
		return
	}
	c.decide()
}

// relayable keeps from the caller those failures that would be taken as the server's own.
func relayable(r *sip.Refusal) *sip.Refusal {
	if r == nil || !slices.Contains([]int{403, 404, 480, 486, 488, 600, 603, 606}, r.Status) {
		return errNobodyAccepts
	}
	return r
}

func (c *call) missRequired(status int) {
	if !c.group.ProceedWithoutRequired {
		c.end("a required member is missing", sip.Refuse(status, sip.WarnAbandoned.Error()))
		return
	}
	c.setup.warning = sip.WarnRequiredMissing
	c.decide()
}

// start sets the media plane up and only then answers, so that the caller may talk the moment it
// has the 200. The floor messages follow the 200, and those that the callees sent early come last.
func (c *call) start() {
	c.setup.stop()
	if c.initiator != nil {
		c.initiator.warning = cmp.Or(c.setup.warning, c.initiator.warning)
	}
	c.phase, c.setup, c.formats = running, nil, c.formats[:1]
	var present []*leg
	for _, l := range c.sortedLegs() {
		switch {
		case l.state == ready:
			_ = l.adopt(l.remote) // narrows it to the one format, which the caller offered and the others accepted
			present = append(present, l)
			c.connect(l)
		case l.state == invited && c.kind == session.Private: // another of the callee's devices has the call
			l.release(nil)
		}
	}
	output, granted := c.floor.start(c.initiator)
	if c.floor == nil { // full duplex
		var all []media.Talker
		for _, l := range present {
			all = append(all, media.Talker{Leg: l.media, SSRC: l.ssrc})
		}
		c.relay.SetTalkers(all, nil)
	}
	c.log.Info("call started", "kind", c.kind, "user", c.originator(), "called", cmp.Or(c.callee, c.groupID()), "codec", c.formats[0].Codec)
	for _, l := range present {
		l.answer(granted && l == c.initiator)
	}
	c.floor.emit(output)
	c.openChannel()
	for _, l := range present {
		c.welcome(l)
	}
	c.confirmPatch()
	if c.watchers.notify(); c.draining {
		c.loop.Do(c.drain)
	}
	c.touch()
}

// originator is the caller as an operator may know it, whatever privacy it has asked for.
func (c *call) originator() string {
	switch {
	case c.initiator != nil && c.initiator.link == nil:
		return c.initiator.user.ID
	case c.caller == anonymous:
		return ""
	}
	return c.caller
}

func (c *call) groupID() string {
	if c.group == nil {
		return ""
	}
	return c.group.ID
}
