package server

import (
	"fmt"
	"testing"
	"time"

	"github.com/talkburst/talkburst/session/internal/rig"
	"github.com/talkburst/talkburst/sip"
)

const (
	farServer = "sip:mcptt@far.example"
	farGroup  = "sip:patrol@far.example"
	incident  = "sip:incident@example.org"
)

func trackOf(reference uint32, queueing int) string {
	return fmt.Sprintf("0b06%02x00 %08x", queueing, reference)
}

// patchFire plays another vendor's controlling function, which sends no keep-alives.
func (l *lab) patchFire(far *phone, password, temporary string, status int) rig.Message {
	l.t.Helper()
	body := groupBody("prearranged", fire, far.SDP(pcmu, listener), `<mcptt-calling-group-id><mcpttURI>`+temporary+`</mcpttURI></mcptt-calling-group-id>`)
	far.nonce = far.Dial(farServer, psi).Do("INVITE", "", body, 401).Find(`nonce="([^"]+)"`)
	far.call = far.Dial(farServer, psi)
	invite := far.call.Send("INVITE", far.proof("INVITE", "mcptt@far.example", password), body)
	if status != 200 {
		return far.Response(invite, status)
	}
	return far.answered(invite)
}

func TestOnlyAPeerWithTheRightCanPatchAGroup(t *testing.T) {
	l := start(t, func(cfg *Config) { cfg.Peers = []Peer{{ID: farServer, Password: "shared", MayPatch: []string{ops}}} })
	far := l.peer("far", "127.0.0.1")
	l.patchFire(far, "wrong", "sip:t@far.example", 403).Has("password")
	l.patchFire(far, "shared", "sip:t@far.example", 403).Has("no right to patch")
}

func TestAConstituentGroupOnTheWire(t *testing.T) {
	l := start(t, func(cfg *Config) { cfg.Peers = []Peer{{ID: farServer, Password: "shared", MayPatch: []string{fire}}} })
	alice, others := l.fireCall("bob")
	bob, far := others[0], l.peer("far", "127.0.0.1")
	bob.Floor.Hex(rig.Request)
	bob.Floor.Floor("QueuePositionInfo")
	l.patchFire(far, "shared", "sip:t@far.example", 200).Has("<floor-state>floor-taken</floor-state>", "<user-id>"+id("alice"), "<floor-participant-reference>")
	ofBob := far.Floor.Floor("Request user=" + id("bob") + " track_type=unknown track_queueing=true").Track.References[0]
	l.patchFire(l.peer("other", "127.0.0.1"), "shared", "sip:u@far.example", 403).Has(`"148 `)

	far.Floor.Hex("81cc0006 00000002 4d435054 0e060000 00630000" + trackOf(ofBob, 1))
	bob.Floor.Floor("Granted audio_ssrc=99")
	alice.Floor.Floor("Taken talker=" + id("bob") + " audio_ssrc=99")
	bob.Audio.Speak(0, "up")
	if ssrc := far.Audio.Hear(0, "up"); ssrc != 99 {
		t.Errorf("the voice goes up under SSRC %d", ssrc)
	}
	far.Audio.Hex("80000007 00000009 00000063 646f776e")
	alice.Audio.Hear(0, "down")
	bob.Audio.Quiet()
	alice.Floor.Hex(rig.Request)
	far.Floor.Floor("Request user=" + id("alice"))

	l.clock.Advance(time.Second)
	far.Reply(far.Expect("OPTIONS"), 200, "", "")
	bob.Audio.Speak(0, "still")
	far.Audio.Hear(0, "still")
	l.clock.Advance(3 * time.Second)
	alice.Floor.Quiet()
	l.clock.Advance(500 * time.Millisecond)
	far.Expect("BYE")
	bob.Floor.Floor("Granted")
	alice.Floor.Floor("Taken talker=" + id("bob"))
	alice.Floor.Floor("QueuePositionInfo position=1")
	bob.Audio.Speak(0, "alone")
	alice.Audio.Hear(0, "alone")
}

func TestATemporaryGroupAnswersRequestsWhileItIsInitiating(t *testing.T) {
	far := &phone{Peer: rig.NewPeer(t, "far", "127.0.0.1"), name: "far"}
	l := start(t, func(cfg *Config) {
		groups := []string{farGroup, "sip:slow@far.example"}
		cfg.Peers = []Peer{{ID: farServer, Password: "shared", Address: sip.Listener{Network: sip.UDP, Addr: far.SIP.Addr}, Groups: groups}}
		cfg.Groups = append(cfg.Groups, Group{ID: incident, Constituents: groups, Members: []Member{{User: id("erin")}}})
	})
	far.lab, far.SIP.Peer = l, l.Listeners()[0].Addr
	erin := l.phone("erin")
	invite := erin.invite(psi, "", groupBody("prearranged", incident, erin.SDP(pcmu, "mc_queueing;mc_granted;mc_implicit_request"), ""))
	far.accept(far.Aim(far.Expect("INVITE", farGroup)).Has("isfocus", incident, id("erin")), pcmu, listener)
	far.Floor.Hex("80cc0004 00000002 4d435054" + trackOf(7, 1))
	far.Floor.Floor("QueuePositionInfo position=1 indicator=0x8100 track=7 track_queueing=true")
	far.Floor.Hex("80cc0004 00000002 4d435054" + trackOf(8, 0))
	far.Floor.Floor("Deny cause=1 indicator=0x8100 track=8")
	erin.Quiet()

	l.clock.Advance(2 * time.Second) // the other group has not answered
	erin.answered(invite).Has("!mc_granted")
	erin.Floor.Floor("Granted indicator=0x8100")
	far.Floor.Drain()
	erin.Floor.Hex(rig.Release)
	ssrc := far.Floor.Floor("Granted track=7").AudioSSRC.Value
	erin.Floor.Floor("Taken")
	far.Audio.Speak(0, "of another client")
	far.Audio.Hex(fmt.Sprintf("80000007 00000009 %08x 6f6e", ssrc))
	erin.Audio.Hear(0, "on")
	far.Audio.Hear(0, "on")
}
