package ua

import (
	"errors"
	"fmt"

	"github.com/talkburst/talkburst/session"
)

// Inject sends bytes to the server as they are, past the state machines and the Filter, to test
// it. Floor and RTP packets need a call whose SDP the server has sent.
func (u *UA) Inject(p session.Protocol, data []byte) (err error) {
	if p == session.SIP {
		return u.endpoint.Write(u.flow, data)
	}
	u.loop.Sync(func() {
		switch c := u.current; {
		case c == nil || c.phase == dialling:
			err = errors.New("there is no call")
		case p == session.RTP:
			c.ports.Audio.Write(c.remote.Audio.Addr, data)
		case p != session.Floor:
			err = fmt.Errorf("%q is not a protocol", p)
		case !c.remote.Floor.Enabled():
			err = errNoFloorControl
		default:
			c.ports.Floor.Write(c.remote.Floor.Addr, data)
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
