package server

import (
	"slices"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

// watch takes a subscription to the call's conference events (TS 24.379 10.1.3.3).
func (c *call) watch(in *sip.Incoming, who sender) {
	var err error
	switch {
	case c.phase == ended || c.group == nil:
		err = sip.WarnNoSuchCall
	case !c.group.mayWatch(who.user):
		err = sip.WarnNoConferenceEvents
	case c.kind == session.Broadcast:
		err = sip.WarnBroadcastSubscribe
	default:
		err = c.watchers.add(c.loop, in, who, c.s.guard(device{sender: who}), c.contact(in.Flow), c.conference)
	}
	if err != nil {
		c.s.refuse(in, err)
	}
}

func (g *group) mayWatch(u *user) bool { return g.has(u) && g.members[u.key].may(MayWatch) }

// conference lists the users in the call. One who has asked for privacy is shown only to itself.
func (c *call) conference(sub *subscription) sip.Content {
	var users []string
	for _, l := range c.legs {
		if l.state == joined && l.link == nil && (!l.private || l.user.is(sub.user)) {
			users = append(users, l.user.ID)
		}
	}
	slices.Sort(users)
	return sip.Content{
		Info:       &sip.Info{RequestURI: sub.user.ID, CallingGroup: c.group.ID},
		Conference: &sip.Conference{Group: c.group.ID, Version: sub.version, Users: slices.Compact(users)},
	}
}
