package ua

import (
	"errors"
	"testing"
	"time"

	"github.com/talkburst/talkburst/floor/participant"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/rig"
)

func TestWhatEachKindOfCallOffers(t *testing.T) {
	const implicit = "mc_implicit_request"
	for name, tc := range map[string]struct {
		dial   Dial
		strict bool
		want   []string
	}{
		"group":     {Dial{Kind: session.Prearranged, Target: fire}, false, []string{">prearranged<", fire, implicit, "mc_granted", "mc_queuing", "mc_queueing", "udp MCPTT"}},
		"strict":    {Dial{Kind: session.Prearranged, Target: fire}, true, []string{implicit, "!mc_queuing", "mc_queueing"}},
		"broadcast": {Dial{Kind: session.Broadcast, Target: fire}, false, []string{">prearranged<", "broadcast-ind", implicit}},
		"chat":      {Dial{Kind: session.Chat, Target: fire}, false, []string{">chat<", "!" + implicit, "!mc_granted"}},
		"rejoin":    {Dial{Kind: session.Prearranged, Target: fire, Session: "sip:s@127.0.0.1"}, false, []string{"INVITE sip:s@127.0.0.1 ", "!" + implicit}},
		"private":   {Dial{Kind: session.Private, Target: "sip:b@x"}, false, []string{">private<", "resource-lists+xml", `uri="sip:b@x"`, implicit}},
		"duplex":    {Dial{Kind: session.Private, Target: "sip:b@x", NoFloorControl: true}, false, []string{"!m=application"}},
	} {
		t.Run(name, func(t *testing.T) {
			_, invite := start(t, func(c *Config) { c.Strict = tc.strict }).dial(tc.dial)
			invite.Has(tc.want...).Has("+g.3gpp.mcptt", "P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt")
		})
	}
}

func TestEarlyMessagesAreReplayedInOrderInEveryKindOfCall(t *testing.T) {
	for _, d := range []Dial{
		{Kind: session.Private}, {Kind: session.Prearranged}, {Kind: session.Broadcast}, {Kind: session.Chat}, {Kind: session.Prearranged, Session: "sip:s@127.0.0.1"},
	} {
		b := start(t)
		d.Target = fire
		_, invite := b.dial(d)
		b.floor(takenByB, idle, takenByC)
		b.accept(invite, "mc_queueing")
		first, last := b.want(CallEstablished, FloorTaken), b.want(FloorIdle, FloorTaken)
		if first.Message.Talker != "sip:b@x" || last.Message.Talker != "sip:c@x" || last.State != participant.HasNoPermission {
			t.Errorf("%+v: got %+v and then %+v", d, first, last)
		}
	}
}

func TestAnEarlyGrantThatIsRevokedAtOnceSendsNoVoice(t *testing.T) {
	b := start(t)
	_, invite := b.dial(Dial{Kind: session.Prearranged, Target: fire})
	b.floor(grant, revoked)
	b.accept(invite, "mc_implicit_request")
	b.want(CallEstablished, FloorGranted, FloorRevoked)
	b.server.Floor.Floor("Release")
	b.server.Audio.Quiet()
}

func TestTheEarlyBufferIsBoundedAndOnlyForTheServer(t *testing.T) {
	b := start(t)
	_, invite := b.dial(Dial{Kind: session.Chat, Target: fire})
	stranger := rig.Listen(t, "127.0.0.9")
	stranger.Peer = b.server.Floor.Peer
	stranger.Hex(takenByC)
	<-b.handled
	b.floor(takenByC)
	for range 100 {
		b.floor(idle)
	}
	b.floor(takenByB)
	b.accept(invite, "")
	if e := b.want(CallEstablished, FloorIdle, FloorTaken); e.Message.Talker != "sip:b@x" {
		t.Errorf("got %+v", e)
	}
}

func TestTheInviteStandsForTheFirstRequest(t *testing.T) {
	b := start(t)
	_, invite := b.dial(Dial{Kind: session.Private, Target: "sip:b@x"})
	b.accept(invite, "mc_implicit_request")
	b.server.Floor.Quiet()
	b.clock.Advance(1499 * time.Millisecond)
	b.server.Floor.Floor("Request")
	b.server.Floor.Floor("Request")
	b.server.Floor.Quiet()
	b.clock.Advance(time.Millisecond)
	b.want(CallEstablished, FloorTimeout)
}

func TestVoiceFlowsOnlyWithTheFloor(t *testing.T) {
	b := start(t)
	call, _ := b.talking()
	b.clock.Advance(100 * time.Millisecond)
	if packets := b.server.Audio.Drain(); len(packets) != 6 || packets[0][1] != 0x80 || packets[1][1] != 0 || len(packets[1]) != 172 {
		t.Fatalf("want 6 packets of PCMU, the first with the marker; got %x", packets)
	}
	b.check(call.Release())
	b.server.Floor.Floor("Release")
	b.floor(takenByB)
	b.check(call.Press(200))
	b.server.Floor.Floor("Request priority=9")
	b.floor(queued, "81cc00ff 00000002 4d435054") // a Granted that is cut short
	b.clock.Advance(time.Second)
	b.server.Audio.Quiet()
	b.floor(grant)
	b.want(FloorTaken, FloorQueued, FloorGranted)
	b.server.Audio.Read("voice")
}

func TestReleaseHasTwoSteps(t *testing.T) {
	b := start(t)
	call, _ := b.talking()
	call.Hangup()
	bye := b.server.Expect("BYE")
	b.server.Audio.Drain()
	b.floor("91cc0002 00000002 4d435054", revoked) // the first asks for an Ack
	b.clock.Advance(10 * time.Second)
	b.server.Audio.Quiet()
	b.server.Floor.Quiet()
	if call.State() != participant.Releasing || !rig.Bound(b.server.Floor.Peer) || call.Press(0) == nil {
		t.Errorf("after step 1 the state is %s, the port is free, or a press is taken", call.State())
	}
	b.server.Reply(bye, 200, "", "")
	if e := b.want(CallReleased); e.State != participant.StartStop {
		t.Errorf("after step 2 the state is %s", e.State)
	}
	b.wantNothingLeft()
}

func TestTheServerReleases(t *testing.T) {
	b := start(t)
	_, dialog := b.talking()
	dialog.Do("BYE", "", "", 200)
	b.want(CallReleased)
	b.wantNothingLeft()
}

func TestIdleEndsABroadcast(t *testing.T) {
	b := start(t)
	call, invite := b.dial(Dial{Kind: session.Broadcast, Target: fire})
	b.accept(invite, "mc_implicit_request;mc_granted")
	b.check(call.Release())
	b.server.Floor.Floor("Release indicator=0x4000")
	b.server.Quiet()
	b.floor(idle)
	b.server.Reply(b.server.Expect("BYE"), 200, "", "")
	b.want(CallEstablished, FloorGranted, FloorIdle, CallReleased)
}

func TestCancelCrossesThe200(t *testing.T) {
	b := start(t)
	call, invite := b.dial(Dial{Kind: session.Prearranged, Target: fire})
	call.Hangup()
	b.server.Quiet() // CANCEL has to wait for a provisional response
	b.server.Reply(invite, 100, "", "")
	b.server.Reply(b.server.Expect("CANCEL"), 200, "", "")
	b.accept(invite, "mc_implicit_request;mc_granted")
	b.server.Reply(b.server.Expect("BYE"), 200, "", "")
	if e := b.want(CallFailed); e.Status != 487 {
		t.Errorf("got %+v", e)
	}
	b.server.Audio.Quiet()
	b.wantNothingLeft()
}

func TestEachRepeatOfThe200GetsAnAck(t *testing.T) {
	b := start(t)
	_, invite := b.dial(Dial{Kind: session.Chat, Target: fire})
	b.accept(invite, "")
	b.accept(invite, "")
	b.floor(idle)
	b.want(CallEstablished, FloorIdle)
}

func TestFailuresNameTheirCause(t *testing.T) {
	b := start(t)
	_, invite := b.dial(Dial{Kind: session.Prearranged, Target: fire})
	if _, err := b.Call(Dial{Kind: session.Chat, Target: fire}); !errors.Is(err, ErrBusy) {
		t.Errorf("a second call gave %v", err)
	}
	b.server.Reply(invite, 403, `Warning: 399 x "116 not a member"`, "")
	if e := b.want(CallFailed); e.Status != 403 || e.Reason != "116 not a member" {
		t.Errorf("got %+v", e)
	}
	b.wantNothingLeft()

	_, invite = b.dial(Dial{Kind: session.Prearranged, Target: fire})
	b.server.Reply(invite, 200, "", b.server.SDP("18", ""))
	b.server.Reply(b.server.Expect("BYE"), 200, "", "")
	if e := b.want(CallFailed); e.Status != 488 {
		t.Errorf("an answer with G.729 gave %+v", e)
	}
}

func TestCrossingReinvitesGet491AndAreTriedAgain(t *testing.T) {
	b := start(t)
	call, dialog := b.talking()
	b.check(call.Refresh())
	own := b.server.Expect("INVITE").Has("!mc_implicit_request", "!mc_granted")
	dialog.Do("INVITE", "", b.server.SDP("0", ""), 491)
	b.server.Reply(own, 491, "", "")
	b.server.Expect("ACK")
	b.check(call.Release())
	b.clock.Advance(2 * time.Second)
	b.server.Quiet()
	b.clock.Advance(2 * time.Second)
	b.accept(b.server.Expect("INVITE"), "")
}

func TestTheSessionIsRefreshedAndAReliable180IsAcknowledged(t *testing.T) {
	b := start(t)
	_, invite := b.dial(Dial{Kind: session.Chat, Target: fire})
	b.server.Reply(invite, 180, "Require: 100rel\nRSeq: 7", "")
	b.server.Reply(b.server.Expect("PRACK").Has("RAck: 7 1 INVITE"), 200, "", "")
	b.server.Reply(invite, 200, "Session-Expires: 90;refresher=uac\nAllow: UPDATE", b.server.SDP("0", ""))
	b.clock.Advance(45 * time.Second)
	b.server.Reply(b.server.Expect("UPDATE").Has("Session-Expires: 90;refresher=uac"), 481, "", "")
	b.server.Reply(b.server.Expect("BYE"), 200, "", "")
	b.want(CallRinging, CallEstablished, CallReleased)
}

func TestIncomingCalls(t *testing.T) {
	b := start(t)
	body := rig.Multipart("application/sdp", b.server.SDP("8 0", "mc_queuing;mc_priority=3"), rig.InfoType,
		rig.Info(`<session-type>private</session-type><mcptt-calling-user-id type="Normal"><mcpttURI>sip:b@x</mcpttURI></mcptt-calling-user-id>`))
	dialog := b.server.Dial("sip:b@x", alice)
	invite := dialog.Send("INVITE", "Answer-Mode: Manual", body)
	b.server.Response(invite, 180)
	b.server.Dial("sip:c@x", alice).Do("INVITE", "", body, 486)
	b.check(b.want(CallIncoming).Call.Answer())
	b.server.Aim(b.server.Response(invite, 200).Has("RTP/AVP 8\r", "mc_queuing;mc_priority=3\r", "!mc_queueing"))
	b.floor(takenByB) // it overtakes the ACK
	if e := b.want(CallEstablished, FloorTaken); e.Details.Caller != "sip:b@x" {
		t.Errorf("got %+v", e)
	}

	stranger := rig.NewPeer(t, "x", "127.0.0.9")
	stranger.SIP.Peer = b.Addr()
	stranger.Dial("sip:c@x", alice).Do("INVITE", "", body, 403)
}
