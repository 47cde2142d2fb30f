package ua

import (
	"errors"
	"fmt"

	"github.com/talkburst/talkburst/session"
)

// Inject sends bytes to the server as they are, past the state machines and the Filter, to test
// it. Floor and RTP packets need a call whose SDP the server has sent.
func (u *UA) Inject(p session.Protocol, data []byte) (err error) {
	switch {
	case p == session.SIP && u.radio == nil:
		return u.endpoint.Write(u.flow, data)
	case p == session.MONP && u.radio != nil:
		u.radio.sender.Write(p, u.radio.cfg.Address, data)
		return nil
	case p != session.RTP && p != session.Floor:
		return fmt.Errorf("this UA does not speak %q", p)
	}
	u.loop.Sync(func() {
		c := u.current
		if c == nil || c.phase == dialling {
			err = errors.New("there is no call")
			return
		}
		switch socket, to := c.way(p); {
		case to.Port() == 0:
			err = errNoFloorControl
		case c.air != nil:
			u.radio.sender.Write(p, to, data)
		default:
			socket.Write(to, data)
		}
	})
	return err
}

// Talk makes the UA send voice whether or not it holds the floor, to test a server. False ends that.
func (c *Call) Talk(always bool) {
	c.ua.loop.Sync(func() {
		c.talk.forced = always
		c.syncVoice()
	})
}
