package server

import (
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/session/internal/rig"
)

const (
	accepted = "82cc0003 00000001 4d435043 06020000"
	busy     = "82cc0003 00000001 4d435043 06020001"
)

func (p *phone) preEstablish() *phone {
	p.lab.t.Helper()
	p.answered(p.invite("sip:mcptt-pre@example.org", "", p.SDP(pcmu, allParams))).Has("mc_implicit_request", "!mc_granted")
	return p
}

func (p *phone) refer(session *rig.Dialog, to, body string, status int) rig.Message {
	p.lab.t.Helper()
	_, m := p.request("REFER", session.URI, fmt.Sprintf("Refer-To: <%s>\nRefer-Sub: false\nRequire: multiple-refer\nTarget-Dialog: %s;local-tag=rig", to, session.CallID), body)
	return p.Response(m, status)
}

func referral(group string) string {
	info := rig.Info("<session-type>prearranged</session-type>")
	return rig.Multipart("application/resource-lists+xml", `<resource-lists><list><entry uri="`+group+`?Content-Type=`+url.QueryEscape(rig.InfoType)+
		`&amp;body=`+strings.ReplaceAll(url.QueryEscape(info), "+", "%20")+`"/></list></resource-lists>`)
}

func TestCallsOnPreEstablishedSessions(t *testing.T) {
	l := start(t)
	alice, bob := l.phone("alice").preEstablish(), l.phone("bob").preEstablish()
	bob.refer(alice.call, "cid:1", referral(fire), 481)
	alice.refer(alice.call, "cid:1", referral("sip:nobody@example.org"), 404).Has(`"113 `)
	for range 2 {
		alice.refer(alice.call, "cid:1", referral(fire), 200).Has("Refer-Sub: false")
		bob.Floor.Floor("Connect session_type=prearranged group=" + fire + " caller=" + id("alice") + " ack=true")
		l.clock.Advance(500 * time.Millisecond)
		bob.Floor.Floor("Connect")
		bob.Floor.Hex(accepted)
		session := alice.Floor.Floor("Connect").Connection.Session
		alice.Floor.Floor("Granted")
		bob.Floor.Floor("Taken")
		alice.Floor.Hex(accepted)
		alice.refer(alice.call, "cid:1", referral(fire), 486)
		alice.Audio.Speak(0, "hello")
		bob.Audio.Hear(0, "hello")

		alice.refer(alice.call, session+";method=BYE", "", 200)
		bob.Floor.Floor("Disconnect session=" + session)
		bob.Floor.Hex(accepted)
		<-l.freed
		alice.Audio.Speak(0, "nobody")
	}
	alice.hangUp()
	bob.hangUp()
	l.ports.Wait()
	if bob.Audio.Quiet(); rig.Bound(alice.Audio.Peer) || l.clock.Pending() != 1 {
		t.Error("a port or a timer is left")
	}
}

func TestABusyPreEstablishedClientIsInvitedAndALostSessionEndsItsCall(t *testing.T) {
	l := start(t)
	alice, bob := l.phone("alice").preEstablish(), l.phone("bob").preEstablish()
	alice.refer(alice.call, "cid:1", referral(fire), 200)
	bob.Floor.Floor("Connect")
	bob.Floor.Hex(busy)
	bob.Floor.Floor("Disconnect")
	bob.accept(bob.invited(), pcmu, listener)
	alice.Floor.Floor("Connect")
	alice.hangUp()
	bob.released()
}

func TestCallsShareAFloorPort(t *testing.T) {
	l := start(t, func(cfg *Config) { cfg.Multiplex = true })
	alice, bob, carol := l.phone("alice"), l.phone("bob"), l.peer("carol", "127.0.0.2").register()
	ssrcOf := func(m rig.Message) string {
		n, _ := strconv.Atoi(m.Find(`mc_floor_ssrc=(\d+)`))
		return fmt.Sprintf("%08x", n)
	}
	invite := alice.callFire(allParams + ";mc_floor_ssrc=11")
	bob.accept(bob.invited().Has("mc_floor_ssrc="), pcmu, listener) // he does not take it up, and is known by his address
	carol.Reply(carol.invited(), 486, "", "")
	inFire, port := ssrcOf(alice.answered(invite)), alice.Floor.Peer
	inOps := ssrcOf(alice.answered(alice.invite(psi, "", groupBody("chat", ops, alice.SDP(pcmu, listener+";mc_floor_ssrc=22"), ""))))
	if alice.Floor.Peer != port || bob.Floor.Peer != port || inFire == inOps || alice.Floor.Floor("Idle").SSRC != 22 {
		t.Fatalf("the ports are %v, %v and %v, and the SSRCs %s and %s", port, alice.Floor.Peer, bob.Floor.Peer, inFire, inOps)
	}
	bob.Floor.Floor("Taken")
	bob.Floor.Hex(rig.Request)
	bob.Floor.Floor("QueuePositionInfo position=1")

	carol.Floor.Peer = port
	carol.Floor.Hex("84cc0002" + inFire + "4d435054") // knowing the SSRC is not enough
	alice.Floor.Hex("80cc0002" + inOps + "4d435054 88cc0002" + inFire + "4d435054")
	if deny, info := alice.Floor.Floor("Deny cause=3"), alice.Floor.Floor("QueuePositionInfo position=254"); deny.SSRC != 22 || info.SSRC != 11 {
		t.Errorf("the answers have the SSRCs %d and %d", deny.SSRC, info.SSRC)
	}
	bob.Floor.Quiet()
}
