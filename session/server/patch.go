package server

import (
	"cmp"
	"slices"
	"strings"
	"time"

	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/cluster"
	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/session/internal/negotiate"
	"github.com/talkburst/talkburst/sip"
)

// relinkDelay is the wait before a constituent group that is missing is invited again.
// One whose link has ended in a cluster has most likely moved to another node.
const relinkDelay, relinkAfterMove = 2 * time.Second, 100 * time.Millisecond

// patch is what the call of a temporary group has beyond any other.
type patch struct {
	// standing is set once a dispatcher has asked for it. The call then lasts until it is split.
	standing bool
	waiting  []patched // until the call has started
	relink   loop.Timer
}

// patched gets the outcome of a request for a patch, on the call's loop.
type patched func(*call, error)

func (p *patch) stop(why error) {
	p.relink.Stop()
	for _, done := range p.waiting {
		done(nil, cmp.Or(why, sip.Refuse(480, "the groups were split meanwhile")))
	}
	p.waiting = nil
}

func (c *call) temporary() bool { return c.group != nil && c.group.constituents != nil }

// regroup takes a dispatcher's request to patch the groups of a temporary group, or to split them.
func (s *Server) regroup(in *sip.Incoming, who sender, r sip.Regroup) error {
	g := s.dir().groups[s.dir().resolve(r.Group)]
	switch {
	case g == nil || g.constituents == nil:
		return sip.Refuse(404, "there is no temporary group "+r.Group)
	case !floorserver.Dispatcher(g.members[who.user.key].Type):
		return sip.Refuse(403, "100 function not allowed due to the user being no dispatcher of the group")
	case !r.Remove:
		return s.owning(g, in, func(unit *cluster.Unit) error {
			return s.startPatch(g, unit, who.user.ID, func(c *call, err error) { s.answerPatch(in, c, err) })
		})
	}
	if c := s.callOf(g); c != nil {
		c.loop.Do(func() { c.end("a dispatcher has split the groups", nil) })
	}
	in.Respond(sip.Reply(200))
	return nil
}

func (s *Server) startPatch(g *group, unit *cluster.Unit, by string, done patched) error {
	c, err := s.callFor(g, nil, unit)
	if err != nil {
		return err
	}
	c.loop.Do(func() {
		if c.followDirectory(); c.phase == ended { // it ended while the request was on its way here
			if !g.adHoc && s.dir().groups[g.key] == nil {
				done(nil, sip.WarnNoSuchGroup)
			} else {
				s.patchHere(g, by, done)
			}
			return
		}
		c.patch.standing, c.patch.waiting = true, append(c.patch.waiting, done)
		c.touch()
		switch c.phase {
		case fresh:
			c.beginPatch(by)
		case running:
			c.confirmPatch()
		default:
		}
	})
	return nil
}

// patchHere is startPatch for a caller that does not hold the group.
func (s *Server) patchHere(g *group, by string, done patched) {
	s.fleet.hold(unitOf(g), func(unit *cluster.Unit) error { return s.startPatch(g, unit, by, done) }, func(err error) { done(nil, err) })
}

func (c *call) beginPatch(by string) {
	err := c.prepare(session.Prearranged, negotiate.Formats(sdp.PCMU, sdp.PCMA, sdp.AMRWB), true)
	if c.caller = anonymous; err == nil {
		c.log.Info("patching", "by", by)
		err = c.inviteAll(nil, c.s.members(c.group, func(*user) bool { return false }), true)
	}
	if err != nil {
		c.end("it could not be set up", err)
	}
}

func (c *call) confirmPatch() {
	for _, done := range c.patch.waiting {
		done(c, nil)
	}
	c.patch.waiting = nil
}

// answerPatch names the groups that are not in the patch yet.
func (s *Server) answerPatch(in *sip.Incoming, c *call, err error) {
	if err != nil {
		s.refuse(in, err)
		return
	}
	var missing []string
	for _, k := range c.group.constituents {
		if l := c.linkTo(k); l == nil || l.state != joined {
			missing = append(missing, k.id)
		}
	}
	reply := sip.Reply(200)
	if missing != nil {
		reply.Headers = sip.Headers{in.WarningHeader("still trying to reach " + strings.Join(missing, " and "))}
	}
	in.Respond(reply)
}

// linkTo returns the leg to a constituent, unless there is none or it is being released.
func (c *call) linkTo(k constituent) *leg {
	for _, l := range c.legs {
		if l.link != nil && l.state != left && l.user.ID == k.id {
			return l
		}
	}
	return nil
}

func (c *call) awaitsConstituent() bool {
	return slices.ContainsFunc(c.group.constituents, func(k constituent) bool {
		l := c.linkTo(k)
		return l != nil && l.state == invited
	})
}

// relink invites the constituents that are missing.
func (c *call) relink() {
	for _, k := range c.group.constituents {
		if c.linkTo(k) != nil {
			continue
		}
		if err := c.inviteConstituent(k); err != nil {
			c.log.Warn("cannot invite a constituent group", "constituent", k.id, "error", err)
			c.relinkLater(relinkDelay)
		}
	}
}

func (c *call) relinkLater(delay time.Duration) {
	if due := c.patch.relink.Due(); due.IsZero() || due.Sub(c.loop.Now()) > delay {
		c.patch.relink.Set(c.loop, delay, c.relink)
	}
}
