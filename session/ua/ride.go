package ua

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

// connectPatience is how long a Connect may take. Nothing else would tell of one that is lost for good.
const connectPatience = time.Minute

// ride is what a call on the pre-established session has in place of a dialog (TS 24.380 9.2).
type ride struct {
	standby   *standby
	referring bool // its first REFER has no answer yet
	patience  loop.Timer
}

// board lends the call the session's SDP and ports.
func (c *Call) board(sb *standby) {
	c.ride, sb.call, c.details.PreEstablished = &ride{standby: sb}, c, true
	c.session, c.ports, c.origin, c.remote, c.format, c.details.Codec = sb.session, sb.ports, sb.origin, sb.remote, sb.format, sb.format.Codec
	c.protection, c.details.Protected = sb.protection, sb.protection != nil
	sb.speaker.Store(c)
}

func (c *Call) alight() {
	sb := c.ride.standby
	if c.ride.patience.Stop(); sb.call == c {
		sb.call, sb.last = nil, cmp.Or(c.details.Session, sb.last)
		sb.speaker.Store(nil)
	}
}

func (sb *standby) refer(to string, body sip.Content, done func(*sip.Response), more ...sip.Header) {
	d := sb.session.Dialog()
	headers := sb.ua.service(append(more, sip.H("Refer-To", "<"+to+">"), sip.H("Refer-Sub", "false"), sip.H("Supported", "norefersub"),
		sip.H("Target-Dialog", d.CallID+";local-tag="+d.LocalTag+";remote-tag="+d.RemoteTag))...)
	sb.ua.open(d.Target).Request("REFER", body.Message(headers...), done)
}

// refer starts a call (TS 24.379 10.1.1.2.2.1, 11.1.1.2.2.1). If it is the session that the server
// objects to, the call is made again by INVITE.
func (c *Call) refer(sb *standby, d Dial) {
	c.board(sb)
	r := c.ride
	r.referring = true
	r.patience.Set(c.ua.loop, connectPatience, func() {
		c.ending = Event{Type: CallFailed, Status: 408, Reason: "no Connect came"}
		c.hangup()
	})
	headers, body := c.ua.invitation(d)
	list := sip.Content{Recipients: []string{sip.Referral(cmp.Or(d.Session, d.Target), body.Message(headers...))}}
	more := append(headers.Lines("Resource-Priority"), sip.H("Require", "multiple-refer"), sip.H("Content-ID", "<list@talkburst.invalid>"), sip.H("Content-Disposition", "recipient-list"))
	sb.refer("cid:list@talkburst.invalid", list, func(response *sip.Response) {
		refusal := response.Refusal()
		switch r.referring = false; {
		case c.phase == released:
			c.sendLeave()
		case response.OK() || c.phase == established:
		case refusal.Warning() == 0 && slices.Contains([]int{405, 420, 481, 486, 488}, refusal.Status):
			c.fallBack(d, refusal)
		default:
			c.drop(sip.Ending{Cause: sip.EndedRefused, Refusal: refusal})
		}
	}, more...)
}

func (c *Call) fallBack(d Dial, refusal *sip.Refusal) {
	sb := c.ride.standby
	c.alight()
	if refusal.Status == 481 { // the server has lost it
		sb.session.End(nil)
	}
	c.ride, c.details.PreEstablished, c.ports, c.remote = nil, false, media.Pair{}, sdp.Description{}
	if c.invite(d) != nil {
		handler{c}.Closing(sip.Ending{Cause: sip.EndedRefused, Refusal: refusal})
		c.free()
	}
}

// leaveRide is release step 1. The REFER that leaves must not overtake the one that has started the call.
func (c *Call) leaveRide() {
	if c.phase == released {
		return
	}
	if (handler{c}).Closing(sip.Ending{Cause: sip.EndedLocally}); !c.ride.referring {
		c.sendLeave()
	}
}

func (c *Call) sendLeave() {
	sb := c.ride.standby
	if sb.call != c {
		return
	}
	to := c.details.Session + ";method=BYE"
	if c.details.Session == "" {
		to = sb.session.Dialog().Target + ";method=CANCEL"
	}
	sb.refer(to, sip.Content{}, func(*sip.Response) { c.free() })
}

// drop takes both release steps, for a call that the server has ended.
func (c *Call) drop(e sip.Ending) {
	if c.phase != released {
		handler{c}.Closing(e)
	}
	c.free()
}

// onConnect is 9.2.2.3.2 and 9.2.2.4.2.
func (sb *standby) onConnect(conn floor.Connection) {
	c := sb.call
	sameGroup := c != nil && conn.Group != "" && sip.Identity(conn.Group) == sip.Identity(c.details.Target)
	own := conn.Caller == "" || conn.Caller == sb.ua.cfg.User && conn.Group == ""
	switch {
	case c != nil && c.phase == dialling && (own || sameGroup):
		sb.acknowledge(floor.ReasonAccepted)
		c.connected(conn, own)
	case c != nil && c.phase == established && c.details.Session == conn.Session: // a repeat
		sb.acknowledge(floor.ReasonAccepted)
	case c != nil && c.phase == dialling:
		sb.acknowledge(floor.ReasonBusy)
	case own || conn.Session == sb.last || c != nil && c.details.Session == conn.Session: // it is of a call that is over here
		sb.acknowledge(floor.ReasonNotAccepted)
	default:
		if c != nil { // its Disconnect was lost
			c.drop(sip.Ending{Cause: sip.EndedByPeer})
		}
		sb.takeCall(conn)
	}
}

// takeCall answers by itself or not at all. The server can then send an INVITE, which may ring.
func (sb *standby) takeCall(conn floor.Connection) {
	u, kinds := sb.ua, map[floor.SessionKind]session.Kind{floor.SessionPrearranged: session.Prearranged, floor.SessionChat: session.Chat}
	c := u.newCall(Details{Kind: cmp.Or(kinds[conn.Kind], session.Private), Target: cmp.Or(conn.Group, conn.Caller), Caller: conn.Caller}, ringing)
	if old, _ := u.rivalOf(c); old != nil || u.cfg.ManualAnswer || u.closing || c.terms().EndToEnd {
		sb.acknowledge(floor.ReasonBusy)
		return
	}
	c.board(sb)
	u.enrol(c)
	c.hearing.Store(c.newHearing()) // voice may follow the Acknowledge at once
	sb.acknowledge(floor.ReasonAccepted)
	c.connected(conn, false)
}

func (c *Call) connected(conn floor.Connection, own bool) {
	c.ride.patience.Stop()
	c.details.Session = conn.Session
	initiator := own && c.offer.ImplicitRequest && sip.ParseWarning(conn.Warning) != sip.WarnSessionExists
	c.establish(opening{initiator: initiator, implicit: initiator, priority: c.remote.Floor.Params.Priority, warning: conn.Warning})
	c.resolveCrossing()
}

// onDisconnect is 9.2.2.3.4 and 9.2.2.4.5. For a call that was never connected, the warning text stands for a SIP status.
func (sb *standby) onDisconnect(conn floor.Connection) {
	sb.acknowledge(floor.ReasonAccepted)
	switch c := sb.call; {
	case c == nil:
	case c.details.Session == conn.Session:
		c.drop(sip.Ending{Cause: sip.EndedByPeer})
	case c.phase == dialling && conn.Session != sb.last:
		status := int(sip.ParseWarning(conn.Warning))
		if status < 300 || status > 699 {
			status = max(sip.RefusalOf(sip.Warning(status)).Status, 480)
		}
		c.details.Session = conn.Session
		c.drop(sip.Ending{Cause: sip.EndedRefused, Refusal: &sip.Refusal{Status: status, Text: conn.Warning}})
	}
}
