package server

import (
	"fmt"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

// Inject sends bytes to a user as they are, past the state machines and the Filter, to test a
// client. SIP goes to each registered device; floor and RTP packets go to the user's calls.
func (s *Server) Inject(id string, p session.Protocol, data []byte) (err error) {
	u := s.dir().users[sip.Identity(id)]
	if u == nil {
		return fmt.Errorf("there is no user %s", id)
	}
	if p == session.SIP {
		err = fmt.Errorf("%s is not registered", id)
		for _, t := range s.targets(u, nil) {
			err = s.endpoint.Write(t.flow, data)
		}
		return err
	}
	calls, _ := s.sessions()
	err = fmt.Errorf("%s is in no call that has a %s stream", id, p)
	for _, c := range calls {
		c.loop.Sync(func() {
			for _, l := range c.byUser[u.key] {
				if l.media.Inject(p, data) {
					err = nil
				}
			}
		})
	}
	return err
}
