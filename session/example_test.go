package session_test

import (
	"fmt"

	"github.com/talkburst/talkburst/session"
)

// This filter, in the Config of a server or a UA, loses every floor message that is sent.
func ExampleFilter() {
	var lossy session.Filter = func(p session.Packet, pass func([]byte)) {
		if p.Protocol != session.Floor || !p.Sent {
			pass(p.Data)
		}
	}
	for _, protocol := range []session.Protocol{session.SIP, session.Floor} {
		lossy(session.Packet{Protocol: protocol, Sent: true}, func([]byte) { fmt.Println(protocol, "goes on") })
	}
	// Output: sip goes on
}
