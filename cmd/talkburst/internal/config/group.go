package config

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/talkburst/talkburst/floor"
	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/server"
)

func (c *converter) group(path string, g group, inherited floorserver.Settings) server.Group {
	out := server.Group{
		ID: strings.TrimSpace(g.ID), Kind: session.Kind(c.choice(path+".kind", g.Kind, "prearranged", "chat")),
		NoQueueing: !or(g.Queueing, true), Codec: sdp.Codec(g.Codec), Floor: c.floor(path+".floor", g.Floor, inherited),
		MaxParticipants: int(g.MaxParticipants), MaxDuration: g.MaxDuration, RequiredTimeout: g.RequiredTimeout,
		ProceedWithoutRequired: c.choice(path+".without_required", g.WithoutRequired, "abandon", "proceed") == "proceed",
		Multicast:              netip.AddrPort(g.Multicast), Constituents: g.Constituents,
		Protection: server.Protection(c.choice(path+".protection", g.Protection, "optional", "required", "end_to_end")),
	}
	out.Floor.DualFloor = c.choice(path+".override", g.Override, "revoke", "dual") == "dual"
	out.Floor.MuteOverridden = c.choice(path+".hear", g.Hear, "both", "overriding") == "overriding"
	if out.Floor.CutIn, out.Floor.MaxTalkers = g.AudioCutIn, int(or(g.MaxTalkers, 1)); out.Floor.MaxTalkers == 0 {
		c.Fail(path+".max_talkers", errors.New("it must be at least 1"))
	}
	for _, m := range g.Members {
		out.Members = append(out.Members, server.Member{
			User: m.User, Priority: or(m.Priority, 1), ReceiveOnly: m.ReceiveOnly, Required: m.Required, Type: strings.TrimSpace(m.Type),
			Emergency: m.Emergency, ImminentPeril: m.ImminentPeril, NoMultiTalker: !or(m.MultiTalker, true),
		})
	}
	return out
}

// floor lays a section over the settings that it inherits.
func (c *converter) floor(path string, f floorSection, base floorserver.Settings) floorserver.Settings {
	if or(f.PreemptivePriority, 1) == 0 {
		c.Fail(path+".preemptive_priority", errors.New("it must be from 1 to 255: 0 is the priority of every ordinary request"))
	}
	if or(f.QueueLimit, 1) == 0 {
		c.Fail(path+".queue_limit", errors.New("it must be at least 1: for no queue, set queueing: false in the group"))
	}
	if or(f.PriorityLevels, 4) < 4 {
		c.Fail(path+".priority_levels", errors.New("it must be from 4 to 256"))
	}
	if f.Rules != nil {
		base.Policy = c.rules(path+".rules", f.Rules).Decide
	}
	return floorserver.Settings{
		Levels: cmp.Or(int(or(f.PriorityLevels, 0)), base.Levels), Policy: base.Policy,
		EndOfMedia: cmp.Or(f.EndOfMedia, base.EndOfMedia), StopTalking: cmp.Or(f.StopTalking, base.StopTalking),
		Grace: cmp.Or(f.Grace, base.Grace), Inactivity: cmp.Or(f.Inactivity, base.Inactivity),
		IdleRepeat: cmp.Or(f.IdleRepeat, base.IdleRepeat), RevokeRepeat: cmp.Or(f.RevokeRepeat, base.RevokeRepeat),
		GrantRepeat: cmp.Or(f.GrantRepeat, base.GrantRepeat), RetryAfter: cmp.Or(f.RetryAfter, base.RetryAfter),
		PreemptivePriority: or(f.PreemptivePriority, base.PreemptivePriority),
		QueueLimit:         cmp.Or(int(or(f.QueueLimit, 0)), base.QueueLimit), AckGrants: or(f.AckGrants, base.AckGrants),
	}
}

var (
	urgencies = []string{floor.Normal.String(), floor.ImminentPeril.String(), floor.Emergency.String()}
	callKinds = map[string]floor.Indicator{
		"normal": floor.IndicatorNormal, "imminent_peril": floor.IndicatorImminentPeril, "emergency": floor.IndicatorEmergency,
		"broadcast": floor.IndicatorBroadcast, "temporary": floor.IndicatorTemporaryGroup,
	}
)

func optional(p *uint8) floor.Optional[uint8] {
	return floor.Optional[uint8]{Value: or(p, 0), Present: p != nil}
}

func (c *converter) rules(path string, rules []rule) (out floorserver.Rules) {
	for i, r := range rules {
		path := path + "." + strconv.Itoa(i)
		urgency := func(key, word string) floor.Urgency {
			return floor.Urgency(slices.Index(urgencies, c.choice(path+key, word, urgencies...)))
		}
		one := floorserver.Rule{
			ParticipantType: strings.TrimSpace(r.Type), MinPriority: r.MinPriority, MinUserPriority: r.MinUserPriority, Urgency: urgency(".urgency", r.Urgency),
			TalkerType: strings.TrimSpace(r.TalkerType), TalkerMaxPriority: optional(r.TalkerMaxPriority), TalkerUrgency: urgency(".talker_urgency", r.TalkerUrgency),
			Priority: optional(r.Priority),
		}
		for _, kind := range r.Call {
			one.Call |= callKinds[c.choice(path+".call", kind, slices.Concat(urgencies, []string{"broadcast", "temporary"})...)]
		}
		if r.Outcome != "" {
			one.Outcome = floorserver.Outcome(c.choice(path+".outcome", r.Outcome, "override", "revoke", "queue", "reject"))
		} else if r.Priority == nil {
			c.Fail(path, errors.New("the rule does nothing: give it an outcome or a priority"))
		}
		out = append(out, one)
	}
	return out
}
