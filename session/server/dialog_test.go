package server

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/rig"
)

// patient keeps the floor's timers out of a test that moves the clock far.
func patient(cfg *Config) {
	cfg.Floor.Inactivity, cfg.Groups[0].Floor.Inactivity = 24*time.Hour, 24*time.Hour
}

func TestThe200IsRepeatedUntilItsAck(t *testing.T) {
	l := start(t, patient)
	alice, bob := l.phone("alice"), l.phone("bob")
	invite := alice.callFire(allParams)
	toBob := bob.invited()
	bob.accept(toBob, pcmu, listener)
	first := alice.Response(invite, 200)
	for _, gap := range []time.Duration{500, 1000, 2000, 4000, 4000} {
		l.clock.Advance(gap*time.Millisecond - 1)
		alice.Quiet()
		l.clock.Advance(1)
		alice.Response(invite, 200).Has(first.Text)
	}
	alice.call.Confirm(first)
	alice.call.Send("ACK", "", "")
	alice.sync()
	l.clock.Advance(time.Minute)
	alice.Quiet()

	bob.accept(toBob, pcmu, listener) // as if the server's ACK had been lost
	bob.Quiet()
}

func TestAMissingAckEndsTheCall(t *testing.T) {
	l := start(t, patient)
	alice, bob := l.phone("alice"), l.phone("bob")
	invite := alice.callFire(allParams)
	bob.accept(bob.invited(), pcmu, listener)
	alice.Aim(alice.Response(invite, 200))
	l.clock.Advance(32 * time.Second)
	alice.released()
	bob.released()
	l.wantFreed(alice, bob)
}

func TestByeBeforeAck(t *testing.T) {
	l := start(t)
	alice, bob := l.phone("alice"), l.phone("bob")
	invite := alice.callFire(allParams)
	bob.accept(bob.invited(), pcmu, listener)
	alice.call.Confirm(alice.Aim(alice.Response(invite, 200)))
	alice.hangUp()
	alice.call.Seq--
	alice.call.Send("ACK", "", "")
	bob.released()
	l.wantFreed(alice, bob)
	alice.Quiet()
}

func TestTheServersByeWaitsForTheAck(t *testing.T) {
	l := start(t)
	alice, bob := l.phone("alice"), l.phone("bob")
	invite := alice.callFire(allParams)
	bob.accept(bob.invited(), pcmu, listener)
	alice.call.Confirm(alice.Aim(alice.Response(invite, 200)))
	bob.hangUp()
	alice.Quiet()
	alice.call.Send("ACK", "", "")
	alice.released()
	l.wantFreed(alice, bob)
}

func TestCancel(t *testing.T) {
	l := start(t)
	alice, bob, carol := l.phone("alice"), l.phone("bob"), l.phone("carol")
	invite := alice.callFire(allParams)
	toBob, toCarol := bob.invited(), carol.invited()
	bob.Reply(toBob, 180, "", "")
	carol.Reply(toCarol, 100, "", "")
	carol.sync()
	alice.Response(alice.Cancel(invite), 200)
	alice.Response(invite, 487)

	bob.Reply(bob.Expect("CANCEL").Has(toBob.Header("Via")), 200, "", "")
	bob.Reply(toBob, 487, "", "")
	bob.Expect("ACK")
	cancel := carol.Expect("CANCEL") // crosses her 200
	carol.accept(toCarol, pcmu, listener)
	carol.Reply(cancel, 200, "", "")
	carol.released()
	l.wantFreed(bob, carol)
	carol.Floor.Quiet()
}

func TestACancelThatCrossesThe200ChangesNothing(t *testing.T) {
	l := start(t)
	alice, bob := l.phone("alice"), l.phone("bob")
	invite := alice.callFire(allParams)
	bob.accept(bob.invited(), pcmu, listener)
	alice.Response(alice.Cancel(invite), 200)
	alice.answered(invite)
	alice.Quiet()
	alice.Audio.Speak(0, "on")
	bob.Audio.Hear(0, "on")
}

func TestTwoMembersStartTheSameCall(t *testing.T) {
	l := start(t)
	alice, bob := l.phone("alice"), l.phone("bob")
	first, second := alice.callFire(allParams), bob.callFire(allParams)
	crossing := bob.Expect("INVITE")
	identity := alice.answered(first).Has("mc_granted").Target()
	bob.answered(second).Has(identity, `"123 `, "!mc_granted", "!mc_implicit_request")
	bob.Floor.Floor("Taken talker=" + id("alice"))
	bob.Reply(crossing, 200, "", bob.SDP(pcmu, listener)) // a client that accepts both is still in the call once
	bob.Reply(bob.Expect("BYE", crossing.Header("Call-ID")), 200, "", "")

	alice.Audio.Speak(0, "once")
	bob.Audio.Hear(0, "once")
	alice.hangUp()
	bob.released()
	l.wantFreed(alice, bob)
	bob.Audio.Quiet()
}

func TestAClientThatHasLostTheCallReplacesItsLeg(t *testing.T) {
	l := start(t)
	alice, others := l.fireCall("bob")
	old := alice.call.CallID
	alice.answered(alice.callFire(allParams))
	alice.Reply(alice.Expect("BYE", old), 200, "", "")
	alice.Floor.Floor("Idle")
	others[0].Floor.Floor("Idle")
	others[0].Quiet()
}

func TestReinviteMovesTheMedia(t *testing.T) {
	l := start(t)
	alice, others := l.fireCall("bob")
	bob := others[0]
	oldAudio, oldFloor := bob.Audio, bob.Floor
	bob.Audio, bob.Floor = rig.Listen(t, "127.0.0.2"), rig.Listen(t, "127.0.0.2")
	bob.answered(bob.call.Send("INVITE", "", bob.SDP(pcmu, allParams))).Has("!mc_granted", "!mc_implicit_request")
	alice.Audio.Speak(0, "moved")
	bob.Audio.Hear(0, "moved")
	oldFloor.Hex(rig.RequestAt9)
	bob.Floor.Hex(rig.Request)
	bob.Floor.Floor("QueuePositionInfo position=1 queue_priority=0")
	oldAudio.Quiet()

	bob.answered(bob.call.Send("INVITE", "", bob.SDP(pcmu+"\na=sendonly", listener))).Has("a=recvonly")
	alice.Audio.Speak(0, "on hold")
	alice.Floor.Hex(rig.Release)
	bob.Floor.Floor("Granted")
	bob.Audio.Quiet()
}

func TestCrossingReinvites(t *testing.T) {
	l := start(t, patient)
	alice, others := l.fireCall("bob")
	bob := others[0]
	l.clock.Advance(15 * time.Minute) // neither has session timers, so the server probes them
	alice.accept(alice.Expect("INVITE").Has("!mc_granted", "!mc_implicit_request"), pcmu, listener)
	probe := bob.Expect("INVITE")
	bob.call.Do("INVITE", "", bob.SDP(pcmu, listener), 491)
	bob.Reply(probe, 491, "", "")
	bob.Expect("ACK")
	l.clock.Advance(2 * time.Second) // the server chose the Call-ID, so it waits longer
	bob.Quiet()
	l.clock.Advance(2 * time.Second)
	bob.accept(bob.Expect("INVITE"), pcmu, listener)
	alice.Quiet()
}

func TestReleaseHasTwoSteps(t *testing.T) {
	l := startCounted(t, func(cfg *Config) { cfg.Groups[0].MaxDuration = time.Second })
	alice, others := l.fireCall("bob")
	bob := others[0]
	l.clock.Advance(time.Second)
	toAlice, toBob := alice.Expect("BYE"), bob.Expect("BYE")

	alice.Audio.Speak(0, "too late")
	l.await(session.RTP, 1)
	bob.Floor.Hex(rig.RequestAt9)
	l.await(session.Floor, 1)
	l.clock.Advance(10 * time.Second)
	for _, port := range []*rig.Port{alice.Floor, bob.Floor, bob.Audio} {
		if port.Quiet(); !rig.Bound(port.Peer) {
			t.Error("a port was freed before the signalling was over")
		}
	}
	alice.Reply(toAlice, 200, "", "")
	bob.Reply(toBob, 200, "", "")
	l.wantFreed(alice, bob)
}

func TestAnUnansweredCallEnds(t *testing.T) {
	l := start(t)
	alice, bob := l.phone("alice"), l.phone("bob")
	invite := alice.invite(psi, "Answer-Mode: Manual\nRequire: 100rel", privateBody(alice.SDP(pcmu, allParams), id("bob")))
	toBob := bob.invited().Has("Answer-Mode: Manual")
	bob.Reply(toBob, 180, "Require: 100rel\nRSeq: 7", "")
	bob.Reply(bob.Expect("PRACK").Has("RAck: 7 1 INVITE", "tag=rig"), 200, "", "")

	ringing := alice.Response(invite, 180).Has("Require: 100rel")
	l.clock.Advance(500 * time.Millisecond)
	alice.Response(invite, 180)
	alice.call.Confirm(ringing)
	alice.call.Do("PRACK", "RAck: 1 1 INVITE", "", 481)
	alice.call.Do("PRACK", "RAck: "+ringing.Header("RSeq")+" 1 INVITE", "", 200)
	l.clock.Advance(29 * time.Second)
	alice.Quiet()

	l.clock.Advance(time.Second)
	alice.Response(invite, 480)
	bob.Reply(bob.Expect("CANCEL"), 200, "", "")
	bob.Reply(toBob, 487, "", "")
	l.wantFreed(bob)
}

func TestSessionTimerRemovesAVanishedClient(t *testing.T) {
	l := start(t, patient, func(cfg *Config) { cfg.SessionExpires = 90 * time.Second })
	alice, bob, carol := l.phone("alice"), l.phone("bob"), l.phone("carol")
	const timer = "Supported: timer\nSession-Expires: 600"
	invite := alice.invite(fire, timer, alice.SDP(pcmu, allParams))
	bob.Reply(bob.invited().Has("Session-Expires: 90\r"), 200, "Session-Expires: 90;refresher=uas\nRequire: timer", bob.SDP(pcmu, listener))
	carol.Reply(carol.invited(), 200, "Allow: UPDATE", carol.SDP(pcmu, listener))
	alice.answered(invite).Has("Session-Expires: 90;refresher=uac", "Require: timer")
	carol.Expect("ACK")

	l.clock.Advance(45 * time.Second)
	alice.call.Do("UPDATE", timer, "", 200).Has("refresher=uac")
	carol.Reply(carol.Expect("UPDATE"), 200, "", "")
	l.clock.Advance(15 * time.Second)
	bob.released() // he never refreshed
	alice.Quiet()

	l.clock.Advance(30 * time.Second)
	alice.answered(alice.call.Send("INVITE", timer, alice.SDP(pcmu, listener)))
	l.clock.Advance(15 * time.Second)
	carol.Reply(carol.Expect("UPDATE"), 481, "", "")
	carol.released()
	alice.released()
	l.wantFreed(alice, bob, carol)
}

func TestShutdownReleasesCalls(t *testing.T) {
	l := start(t)
	alice, others := l.fireCall("bob")
	done := make(chan error)
	go func() { done <- l.Shutdown(context.Background()) }()
	bye := alice.Expect("BYE")
	alice.Response(alice.callFire(allParams), 503)
	alice.Reply(bye, 200, "", "")
	others[0].released()
	if err := <-done; err != nil || rig.Bound(alice.SIP.Peer) || rig.Bound(alice.Audio.Peer) {
		t.Errorf("Shutdown returned %v, or left a port bound", err)
	}
}

func TestRequestsNeedTheDialogsTags(t *testing.T) {
	l := start(t)
	alice, others := l.fireCall("bob")
	forged := *alice.call
	forged.From = strings.Replace(forged.From, "tag=rig", "tag=other", 1)
	forged.Do("BYE", "", "", 481)
	alice.Audio.Speak(0, "on")
	others[0].Audio.Hear(0, "on")
}
