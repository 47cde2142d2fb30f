package ua

import (
	"fmt"
	"strconv"
	"testing"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/rig"
)

// The session identities are "s" and "t", and the inviting user is sip:b@x.
const (
	connectOwn    = "90cc0003 00000002 4d435043 01020173"
	disconnectOwn = "91cc0003 00000002 4d435043 01020173"
	connectByB    = "90cc0006 00000002 4d435043 01020174 05077369 703a6240 78000000"
)

func (b *bench) preEstablished() {
	b.t.Helper()
	wait := b.async(b.PreEstablish)
	b.accept(b.server.Aim(b.server.Expect("INVITE sip:mcptt-pre@example.org")).Has("mc_implicit_request", "!mcpttinfo"), "mc_queueing;mc_implicit_request")
	b.check(wait())
	b.want(PreEstablished)
}

func TestCallsOnAPreEstablishedSession(t *testing.T) {
	b := start(t)
	b.preEstablished()
	_, err := b.Call(Dial{Kind: session.Private, Target: "sip:b@x"})
	b.check(err)
	b.server.Reply(b.server.Expect("REFER sip:session@").Has("Refer-To: <cid:", "Target-Dialog: ", "Refer-Sub: false", `uri="sip:b@x?Answer-Mode=Auto&amp;`), 200, "", "")
	b.floor(grant, connectByB, connectOwn, connectOwn) // the grant has overtaken its Connect
	for _, reason := range []string{"1", "0", "0"} {
		b.server.Floor.Floor("Acknowledge reason_code=" + reason)
	}
	b.want(CallEstablished, FloorGranted)
	b.floor(disconnectOwn, connectOwn)
	b.server.Floor.Floor("Acknowledge reason_code=0")
	b.server.Floor.Floor("Acknowledge reason_code=2") // a late repeat starts no call
	b.want(CallReleased)

	b.floor(connectByB)
	b.want(CallEstablished).Call.Hangup()
	b.server.Reply(b.server.Expect("REFER").Has("Refer-To: <t;method=BYE>"), 200, "", "")
	b.want(CallReleased)
}

func TestACallIsMadeByInviteIfTheServerHasLostTheSession(t *testing.T) {
	b := start(t)
	b.preEstablished()
	_, err := b.Call(Dial{Kind: session.Prearranged, Target: fire, Urgency: floor.Emergency})
	b.check(err)
	b.server.Reply(b.server.Expect("REFER").Has("Resource-Priority: mcpttp.15"), 481, "", "")
	b.server.Reply(b.server.Expect("BYE"), 481, "", "")
	b.accept(b.server.Expect("INVITE sip:mcptt@").Has("Resource-Priority: mcpttp.15", "<emergency-ind"), "mc_implicit_request;mc_granted")
	if e := b.want(PreEstablishedReleased, CallEstablished); e.Details.PreEstablished || e.Details.Urgency != floor.Emergency {
		t.Errorf("got %+v", e.Details)
	}
	b.want(FloorGranted).Call.Hangup()
	b.clock.Advance(standbyRetry)
	b.server.Expect("INVITE sip:mcptt-pre@")
}

func TestCallsShareAFloorPort(t *testing.T) {
	b := start(t, func(c *Config) { c.MaxCalls = 2 })
	var calls []*Call
	var invites []rig.Message
	for i, group := range []string{fire, "sip:ops@example.org"} {
		call, invite := b.dial(Dial{Kind: session.Chat, Target: group})
		b.accept(invite, fmt.Sprint("mc_floor_ssrc=", 5+i))
		b.want(CallEstablished)
		calls, invites = append(calls, call), append(invites, invite)
	}
	if first, second := invites[0].Find(`m=application (\d+)`), invites[1].Find(`m=application (\d+)`); first != second {
		t.Fatalf("the ports are %s and %s", first, second)
	}
	for i, call := range calls {
		ssrc, _ := strconv.Atoi(invites[i].Find(`mc_floor_ssrc=(\d+)`))
		b.floor(takenByB, fmt.Sprintf("85cc0002 %08x 4d435054", ssrc)) // the first is for neither call
		b.check(call.Press(0))
		if e, m := b.want(FloorIdle), b.server.Floor.Floor("Request"); e.Call != call || m.SSRC != uint32(5+i) {
			t.Errorf("call %d: the event is of %s, and the request has SSRC %d", i, e.Details.Target, m.SSRC)
		}
	}
}
