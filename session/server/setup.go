package server

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/sip"
)

// setup decides when the caller is answered, and how (TS 24.379 10.1.1.4.2, 6.3.3.3).
type setup struct {
	required map[*user]bool // those who have yet to accept
	tng1     loop.Timer
	warning  sip.Warning
	// refusal is what the invited have answered so far, or errNobodyAccepts if they differ.
	refusal *sip.Refusal
}

var errNobodyAccepts = &sip.Refusal{Status: 480, Text: "nobody has accepted the call"}

func (s *setup) stop() {
	if s != nil {
		s.tng1.Stop()
	}
}

// begin makes the call that its first INVITE asks for.
func (c *call) begin(r *request) error {
	c.kind, c.formats = r.kind, r.offer.Audio.Formats
	settings, limit := c.s.cfg.Floor, c.s.cfg.MaxPrivateDuration
	if g := c.group; g != nil {
		settings, limit = g.Floor, g.MaxDuration
		c.formats = slices.DeleteFunc(slices.Clone(c.formats), func(f sdp.Format) bool { return g.Codec != "" && f.Codec != g.Codec })
		if len(c.formats) == 0 {
			return sip.Refuse(488, "no compatible speech format: the group needs "+string(g.Codec))
		}
	}
	targets, err := c.whomToInvite(r)
	if err != nil {
		return err
	}
	if c.group != nil || r.offer.Floor.Enabled() {
		if c.floor, err = newFloorControl(c, settings); err != nil {
			return err
		}
	}
	if c.initiator, err = c.addCaller(r); err != nil {
		return err
	}
	c.initiator.implicit = r.user.dialect.Implicit(c.kind, r.offer.Floor)
	c.initiator.enter(ready)
	c.phase, c.setup = starting, &setup{required: map[*user]bool{}}
	c.startLimit(limit)
	if c.kind == session.Chat {
		c.start()
		return nil
	}
	r.in.Respond(sip.Reply(100))
	return c.inviteAll(r, targets)
}

func (c *call) whomToInvite(r *request) ([]target, error) {
	var targets []target
	switch c.kind {
	case session.Chat:
		return nil, nil
	case session.Private:
		if targets = slices.DeleteFunc(c.s.targets(r.callee, nil), func(t target) bool { return t.same(r.device) }); len(targets) == 0 {
			return nil, sip.Refuse(480, r.callee.ID+" is not registered")
		}
	default:
		for _, u := range c.group.order {
			if u != r.user {
				targets = append(targets, c.s.targets(u, c.group)...)
			}
		}
		if len(targets) == 0 {
			return nil, sip.Refuse(480, "no other member of the group is registered and affiliated")
		}
	}
	return targets, nil
}

func (c *call) inviteAll(r *request, targets []target) (err error) {
	for _, t := range targets {
		if c.room() <= 0 {
			c.setup.warning = sip.WarnTooManyParticipants
			break
		}
		mode := t.answerMode()
		switch private := c.kind == session.Private; {
		case private && r.forcesAnswer():
			mode = sip.H("Priv-Answer-Mode", "Auto")
		case private && r.in.Headers.Has("Answer-Mode", "Manual"):
			mode.Value = "Manual"
		}
		if err = c.invite(t, mode); err == nil && c.group != nil && c.group.members[t.user].Required {
			c.setup.required[t.user] = true
		}
	}
	if c.inState[invited] == 0 {
		return err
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
	delete(c.setup.required, l.user)
	c.decide()
}

// decide starts the call or gives it up, if the time has come.
func (c *call) decide() {
	switch {
	case c.inState[ready] > 1 && len(c.setup.required) == 0:
		c.start()
	case c.inState[ready] <= 1 && c.inState[invited] == 0:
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
	if c.kind == session.Private && (refusal.Status >= 600 || strings.HasPrefix(refusal.Text, "110 ")) {
		c.end("the callee has declined", refusal) // the user has spoken for all their devices
		return
	}
	if earlier := c.setup.refusal; earlier != nil && earlier.Status != refusal.Status {
		refusal = errNobodyAccepts
	}
	if c.setup.refusal = refusal; c.setup.required[l.user] && len(c.byUser[l.user]) == 0 {
		delete(c.setup.required, l.user)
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
	c.initiator.warning = cmp.Or(c.setup.warning, c.initiator.warning)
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
		c.relay.SetTalkers(mediaOf(present))
	}
	c.log.Info("call started", "kind", c.kind, "caller", c.initiator.user.ID, "called", c.called(present), "codec", c.formats[0].Codec)
	for _, l := range present {
		l.answer(granted && l == c.initiator)
	}
	c.floor.emit(output)
	for _, l := range present {
		l.media.Replay()
	}
	c.watchers.notify()
}

func (c *call) called(present []*leg) string {
	if c.group != nil {
		return c.group.ID
	}
	return present[len(present)-1].user.ID
}
