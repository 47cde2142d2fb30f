package server

import (
	"fmt"
	"net/netip"
	"strconv"
	"testing"
	"time"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/rig"
)

func amr(payloadType int) string { return fmt.Sprintf("%d\na=rtpmap:%[1]d AMR-WB/16000", payloadType) }

func TestOnlyTheHolderIsHeard(t *testing.T) {
	l := start(t)
	alice, bob, carol := l.phone("alice"), l.phone("bob"), l.phone("carol")
	invite := alice.invite(fire, "", alice.SDP(amr(97), allParams))
	bob.accept(bob.invited(), amr(104), listener)
	carol.accept(carol.invited(), amr(97), listener)
	alice.answered(invite)
	announced := bob.Floor.Floor("Taken").AudioSSRC.Value

	bob.Audio.Speak(104, "out of turn")
	bob.Floor.Floor("Revoke cause=3")
	alice.Audio.Speak(101, "another format")
	alice.Audio.Speak(97, "mayday")
	if bob.Audio.Hear(104, "mayday") != announced || carol.Audio.Hear(97, "mayday") != announced {
		t.Error("the listeners did not get the SSRC that Floor Taken announced")
	}
	alice.Audio.Hex("b0610007 00000009 00000001 bede0001 10ff0000 6f6b 0002") // with an extension and padding
	bob.Audio.Hear(104, "ok")
	alice.Audio.Quiet()
}

func TestTheLastPacketIsNotClipped(t *testing.T) {
	l := start(t)
	alice, others := l.fireCall("bob")
	for i := range 200 {
		alice.Audio.Speak(0, strconv.Itoa(i))
		alice.Floor.Hex(rig.Release)
		alice.Floor.Floor("Idle")
		others[0].Audio.Hear(0, strconv.Itoa(i))
		alice.Floor.Hex(rig.Request)
		alice.Floor.Floor("Granted")
	}
}

func TestTheFirstToAcceptFixesTheFormat(t *testing.T) {
	l := start(t)
	alice, bob, carol, dave := l.phone("alice"), l.phone("bob"), l.phone("carol"), l.phone("dave")
	invite := alice.invite(fire, "", alice.SDP("97 0 8\na=rtpmap:97 AMR-WB/16000", allParams))
	toCarol, toDave := carol.invited().Has("RTP/AVP 97 0 8\r"), dave.invited()
	bob.accept(bob.invited(), "8", listener)
	alice.answered(invite).Has("RTP/AVP 8\r")

	carol.accept(toCarol, pcmu, listener)
	carol.accept(carol.Expect("INVITE").Has("RTP/AVP 8\r"), "8", listener)
	dave.accept(toDave, amr(97), listener)
	dave.Reply(dave.Expect("INVITE"), 488, "", "")
	dave.released()
	alice.Audio.Speak(8, "a-law")
	bob.Audio.Hear(8, "a-law")
	carol.Audio.Hear(8, "a-law")
	dave.Audio.Quiet()
	dave.Response(dave.invite(fire, "", dave.SDP(amr(97), "")), 488).Has("the call needs PCMA")
}

func TestAMRPackingsDoNotMix(t *testing.T) {
	l := start(t)
	alice, bob := l.phone("alice"), l.phone("bob")
	alice.answered(alice.invite(ops, "", alice.SDP(amr(97)+"\na=fmtp:97 octet-align=1", ""))).Has("a=fmtp:97 octet-align=1")
	bob.Response(bob.invite(ops, "", bob.SDP(amr(97), "")), 488).Has("AMR-WB octet-align=1")
}

func TestLatching(t *testing.T) {
	l := startCounted(t)
	alice, others := l.fireCall("bob") // both on one IP address
	bob := others[0]
	from := func(ip string, to netip.AddrPort) *rig.Port {
		p := rig.Listen(t, ip)
		p.Peer = to
		return p
	}
	stranger, mappedFloor, second := from("127.0.0.9", bob.Floor.Peer), from("127.0.0.1", bob.Floor.Peer), from("127.0.0.1", bob.Floor.Peer)
	stranger.Hex(rig.RequestAt9)
	second.Hex("80cc0009 00000001 4d435054") // not a valid packet
	own := alice.Floor.Peer
	alice.Floor.Peer = bob.Floor.Peer // another client of the same address
	alice.Floor.Hex(rig.RequestAt9)
	alice.Floor.Peer = own
	mappedFloor.Hex(rig.Request)
	mappedFloor.Floor("QueuePositionInfo position=1 queue_priority=0")
	second.Hex(rig.RequestAt9) // the latch holds
	l.await(session.Floor, 5)

	mappedAudio, intruder := from("127.0.0.1", bob.Audio.Peer), from("127.0.0.9", alice.Audio.Peer)
	mappedAudio.Speak(0, "")
	intruder.Speak(0, "forged")
	l.await(session.RTP, 2)
	alice.Audio.Speak(0, "through the NAT")
	mappedAudio.Hear(0, "through the NAT")
	for _, port := range []*rig.Port{stranger, second, mappedFloor, alice.Floor, bob.Floor, bob.Audio} {
		port.Quiet()
	}
}

func TestAClientBehindNATIsReachedWhereItSendsFrom(t *testing.T) {
	l := start(t)
	alice, bob := l.phone("alice").joinOps(), l.peer("bob", "127.0.0.2")
	bob.SIP.Addr = netip.MustParseAddrPort("127.0.0.77:5060") // what it believes its address to be
	bob.Contact = "<sip:bob@127.0.0.77:5060>"
	inside := rig.NewPeer(t, "bob", "127.0.0.77")
	bob.register().answered(bob.invite(ops, "", inside.SDP(pcmu, listener))).Has("received=127.0.0.2")
	bob.Floor.Hex(rig.Request)
	bob.Floor.Floor("Granted")
	bob.Audio.Speak(0, "from inside")
	alice.Audio.Hear(0, "from inside")

	alice.invite(id("bob"), "", alice.SDP(pcmu, ""))
	bob.Expect("INVITE sip:bob@127.0.0.77:5060")
}

// crowd adds members u0, u1 and so on to both groups.
func crowd(n int) func(*Config) {
	return func(cfg *Config) {
		for i := range n {
			name := id("u" + strconv.Itoa(i))
			cfg.Users = append(cfg.Users, User{ID: name, Password: "secret"})
			for g := range cfg.Groups {
				cfg.Groups[g].Members = append(cfg.Groups[g].Members, Member{User: name})
			}
		}
	}
}

func TestManyClientsShareAnAddress(t *testing.T) {
	l := start(t, crowd(20))
	var phones []*phone
	for i := range 20 {
		phones = append(phones, l.phone("u"+strconv.Itoa(i)).joinOps())
	}
	for _, talker := range phones {
		talker.Floor.Hex(rig.Request)
		talker.Floor.Floor("Granted")
		talker.Audio.Speak(0, talker.name)
		talker.Floor.Hex(rig.Release)
		for _, p := range phones {
			if p != talker {
				p.Floor.Floor("Taken talker=" + id(talker.name))
				p.Audio.Hear(0, talker.name)
			}
			p.Floor.Floor("Idle")
		}
	}
	for _, p := range phones {
		p.hangUp()
	}
	l.wantFreed(phones...)
}

func TestAPhoneWithoutAFloorLineListens(t *testing.T) {
	l := startCounted(t)
	alice, bob := l.phone("alice").joinOps(), l.phone("bob")
	bob.answered(bob.invite("sip:ops@127.0.0.1", "", bob.SDP(pcmu, "-"))).Has("!m=application")
	bob.Audio.Speak(0, "chatter")
	l.await(session.RTP, 1)
	alice.Floor.Hex(rig.Request)
	alice.Floor.Floor("Granted")
	alice.Audio.Speak(0, "orders")
	bob.Audio.Hear(0, "orders")
	alice.Audio.Quiet()
}

func TestAPhoneThatTakesNoMultipartIsInvitedAgain(t *testing.T) {
	for _, status := range []int{415, 500} {
		l := start(t)
		alice, dave := l.phone("alice"), l.phone("dave")
		invite := alice.callFire(allParams)
		dave.Reply(dave.invited().Has("multipart/mixed"), status, "", "")
		dave.Expect("ACK")
		dave.accept(dave.invited().Has("Content-Type: application/sdp", "!multipart"), pcmu, "-")
		alice.answered(invite)
		alice.Audio.Speak(0, "on")
		dave.Audio.Hear(0, "on")
	}
}

func TestAPrivateCallWithoutFloorControlIsFullDuplex(t *testing.T) {
	l := start(t, func(cfg *Config) { cfg.MaxPrivateDuration = 10 * time.Minute })
	alice, bob := l.phone("alice"), l.phone("bob")
	invite := alice.invite(psi, "", privateBody(alice.SDP(pcmu, "-"), id("bob")))
	bob.accept(bob.invited().Has("!m=application"), pcmu, "-")
	alice.answered(invite).Has("!m=application")
	alice.Audio.Speak(0, "hello")
	bob.Audio.Speak(0, "hi")
	bob.Audio.Hear(0, "hello")
	alice.Audio.Hear(0, "hi")
	l.clock.Advance(l.dir().cfg.MaxPrivateDuration - 1)
	alice.Quiet()
	l.clock.Advance(1)
	alice.released()
	bob.released()
	l.wantFreed()
}

func TestRunningOutOfPorts(t *testing.T) {
	l := start(t, func(cfg *Config) {
		cfg.MediaAddress, cfg.MediaPorts = netip.MustParseAddr("127.0.0.41"), PortRange{21001, 21005}
	})
	alice, bob := l.phone("alice").joinOps(), l.phone("bob").joinOps() // they share the only pair
	if alice.Audio.Peer != bob.Audio.Peer || alice.Audio.Peer.Port()+alice.Floor.Peer.Port() != 21002+21004 {
		t.Errorf("the ports are %v, %v and %v", alice.Audio.Peer, alice.Floor.Peer, bob.Audio.Peer)
	}
	carol := l.phone("carol")
	carol.Response(carol.callFire(allParams), 503).Has("no media port free")
	alice.hangUp()
	bob.hangUp()
	carol.callFire(allParams)
	bob.invited()
}
