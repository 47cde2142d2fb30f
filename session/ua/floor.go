package ua

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/offnetwork"
	"github.com/talkburst/talkburst/floor/participant"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/media"
)

// machine is what the on-network and the off-network floor participant have in common.
type machine interface {
	State() participant.State
	SetUrgency(call, declared floor.Urgency)
	Press(time.Time, uint8) participant.Output
	Release(time.Time) participant.Output
	AskPosition(time.Time) participant.Output
	Receive(time.Time, floor.Message) participant.Output
	Deadline() time.Time
	Tick(time.Time) participant.Output
	Silence()
}

// opening is what the offer and the answer have settled for floor control.
type opening struct {
	initiator, implicit, granted bool
	priority                     uint8
	warning                      string
	ssrc                         floor.Optional[uint32]
}

// establish creates the floor machine, and gives it what has been waiting for it: the grant in
// the answer, the messages that overtook the 200, and the user's last word, in that order.
// Voice begins only afterwards, since any of these may take the floor away again.
func (c *Call) establish(o opening) {
	u := c.ua
	if c.phase = established; c.ride == nil {
		c.details.Session = c.session.Dialog().Target
	}
	if c.listen(); c.remote.Floor.Enabled() {
		m, _ := participant.New(participant.Config{ // Start has checked the timers
			SSRC: c.floorSSRC, User: u.cfg.User, MaxPriority: o.priority, Broadcast: c.details.Kind == session.Broadcast, Initiator: o.initiator,
			ConfirmQueuedGrant: u.cfg.ConfirmQueuedGrant, Timers: u.cfg.Timers,
		})
		c.machine = m
		m.SetUrgency(c.details.Urgency, c.declared)
		m.Start(u.loop.Now(), o.implicit)
	}
	c.emit(Event{Type: CallEstablished, Reason: o.warning})
	if c.machine != nil {
		if o.granted {
			c.report(c.machine.Receive(u.loop.Now(), floor.Message{Type: floor.Granted, Indicator: c.details.Urgency.Indicator().Field(), AudioSSRC: o.ssrc}))
		}
		for _, data := range c.early.Take(c.remote.Floor.Addr) {
			c.receiveAll(data)
		}
		if c.wish == nil && c.declared > floor.Normal && !o.implicit { // the INVITE has only joined a call
			c.wish = pressing(0)
		}
		if c.wish != nil && c.machine != nil {
			c.report(c.wish(c.machine, u.loop.Now()))
		}
	}
	c.early, c.wish = media.Early{}, nil
	if c.settle(); u.behindNAT && c.phase == established && c.ride == nil {
		c.keepAlive(100 * time.Millisecond)
	}
}

func (c *Call) onFloor(from netip.AddrPort, data []byte) {
	switch {
	case c.phase == dialling || c.phase == ringing:
		c.early.Keep(from, data, 1, func(ip netip.Addr) bool { return ip == c.ua.cfg.Server.Addr() })
	case c.machine != nil && from == c.remote.Floor.Addr:
		c.receiveAll(data)
		c.settle()
	}
}

func (c *Call) receiveAll(data []byte) {
	if c.ride == nil { // the standby has opened it
		data = c.protection.OpenFloor(data)
	}
	for _, m := range c.ua.parseFloor(c.remote.Floor.Addr, data) {
		c.receive(m)
	}
}

func (c *Call) receive(m floor.Message) {
	switch {
	case c.machine == nil: // an earlier message has ended the call
	case m.Type == floor.MapGroup && c.protection == nil:
		c.joinChannel(*m.Channel)
	default:
		c.channel.note(m)
		c.report(c.machine.Receive(c.ua.loop.Now(), m))
	}
}

// report sends and tells what one event has caused.
func (c *Call) report(out participant.Output) {
	for _, m := range out.Send {
		c.sendFloor(m)
	}
	for _, n := range out.Notify {
		if n.Kind == participant.Completed {
			c.ending = Event{Type: CallReleased, Reason: "the broadcast is over"}
			c.hangup()
			continue
		}
		if n.Kind == participant.Granted && n.Message.AudioSSRC.Present {
			c.talk.ssrc = n.Message.AudioSSRC.Value
			c.listen()
		}
		c.emit(Event{Type: floorEvents[n.Kind], State: n.State, Message: n.Message, List: n.Talkers})
	}
}

func (c *Call) sendFloor(m floor.Message) {
	if data, err := m.Marshal(); err == nil && c.remote.Floor.Enabled() {
		c.transmit(session.Floor, media.Addressed(data, c.remote.Floor.Params.Within(c.offer).FloorSSRC))
	}
}

// onMoved follows a server that has moved its media, as when another node takes the call over.
func (c *Call) onMoved() {
	if c.phase != established {
		return
	}
	if c.ua.behindNAT {
		c.keepAlive(100 * time.Millisecond)
	}
	if m, ok := c.machine.(*participant.Machine); ok {
		c.report(m.Moved(c.ua.loop.Now()))
		c.settle()
	}
}

// settle brings the voice and the timer into line with the machine.
func (c *Call) settle() {
	if c.syncVoice(); c.machine != nil && c.machine.Deadline() != c.timer.Due() {
		c.timer.At(c.ua.loop, c.machine.Deadline(), func() {
			c.report(c.machine.Tick(c.ua.loop.Now()))
			c.settle()
		})
	}
}

// action is something that the user does to the floor machine.
type action func(machine, time.Time) participant.Output

func pressing(priority uint8) action {
	return func(m machine, now time.Time) participant.Output { return m.Press(now, priority) }
}

// act does it now, or once the call is established.
func (c *Call) act(a action) error {
	return c.do(func() error {
		switch {
		case c.phase == released:
			return fmt.Errorf("the call is %s", c.phase)
		case c.phase != established:
			c.wish = a
		case c.machine == nil:
			return errNoFloorControl
		default:
			c.report(a(c.machine, c.ua.loop.Now()))
			c.settle()
		}
		return nil
	})
}

// Press asks for the floor. Priority 0 is normal. While the call is being set up, the last
// Press or Release is kept, and takes effect with the call.
func (c *Call) Press(priority uint8) error { return c.act(pressing(priority)) }

// Release gives the floor back, or withdraws a request.
func (c *Call) Release() error { return c.act(machine.Release) }

// AskPosition asks for the place of a queued request. A FloorQueued event answers.
func (c *Call) AskPosition() error {
	if state := c.State(); offnetwork.Equivalent(state) != participant.Queued {
		return fmt.Errorf("no request is queued: the state is %q", state)
	}
	return c.act(machine.AskPosition)
}

// CancelQueued asks the server to cancel the queued requests of the users, or of all, as a
// dispatcher may. A FloorCancelResult event answers.
func (c *Call) CancelQueued(users ...string) error {
	if !floor.Listable(users) {
		return errors.New("that many users do not fit in one message")
	}
	return c.do(func() error {
		m, ok := c.machine.(*participant.Machine)
		if !ok || c.phase != established {
			return errors.New("that needs an established call with a floor control server")
		}
		c.report(m.CancelQueued(c.ua.loop.Now(), users))
		c.settle()
		return nil
	})
}

// State returns the state of the floor machine, which is StartStop where there is none.
func (c *Call) State() (s participant.State) {
	c.ua.loop.Sync(func() { s = c.state() })
	return s
}
