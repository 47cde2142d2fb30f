package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/rig"
	"github.com/talkburst/talkburst/session/ua"
	"github.com/talkburst/talkburst/sip"
)

func TestCluster(t *testing.T) {
	url := startEtcd(t)
	for name, test := range map[string]func(*testing.T, string){
		"takeover": testTakeover, "any node": testAnyNode, "handover": testHandover, "protected": testProtectedTakeover,
		"emergency": testEmergencyMoves, "private": testPrivateCallMoves, "patch": testPatchAcrossNodes, "cancel": testCancelIsPassedOn,
		"import": testImport, "version 1": testVersion1, "refusals at start": testRefusalsAtStart, "two writers": testTwoWriters,
		"stopping": testAStoppingNodeLeavesACallToTheNext,
	} {
		t.Run(name, func(t *testing.T) { test(t, url) })
	}
}

func mayDeclare(cfg *Config) {
	cfg.Groups[0].Members[0].Emergency, cfg.Users[0].Emergency = true, true
}

func cseq(m rig.Message) int {
	n, _ := strconv.Atoi(m.Find(`CSeq: (\d+)`))
	return n
}

// move answers the re-INVITE by which a node takes the phone's leg.
func (p *phone) move(to *lab) rig.Message {
	p.lab.t.Helper()
	p.lab, p.SIP.Peer = to, to.Listeners()[0].Addr
	invite := p.Aim(p.Expect("INVITE")).Has("Contact: <sip:mcptt-session-", "@"+p.SIP.Peer.String()+">", "isfocus", "!mc_granted")
	p.call.URI = invite.Target()
	p.Floor.Drain()
	p.accept(invite, pcmu, listener)
	return invite
}

// testTakeover has hand-written SIP, and two crashes in a row.
func testTakeover(t *testing.T, url string) {
	n := startNodes(t, url, 1)
	alice, others := n.all[0].fireCall("bob")
	bob, call := others[0], n.all[0].Calls()[0].ID
	var last rig.Message
	sequence := uint16(1)
	for moves := range 2 {
		n.awaitSaved(`"moves":`+strconv.Itoa(moves), 3)
		next := n.add()
		n.all[moves].crash()
		invite := alice.move(next).Has("Call-ID: "+alice.call.CallID, "From: "+alice.call.To, "To: "+alice.call.From, call)
		bob.move(next)
		if moves > 0 && (cseq(invite) <= cseq(last) || invite.Find(`o=- (\d+)`) != last.Find(`o=- (\d+)`) || invite.Find(`o=- \d+ (\d+)`) <= last.Find(`o=- \d+ (\d+)`)) {
			t.Errorf("this does not follow on:\n%s\n%s", last.Text, invite.Text)
		}
		alice.Floor.Floor("Idle")
		idle := bob.Floor.Floor("Idle")
		if int16(idle.Sequence.Value-sequence) <= 0 {
			t.Errorf("the sequence number went from %d to %d", sequence, idle.Sequence.Value)
		}
		alice.Audio.Speak(0, "the old burst")
		alice.Floor.Floor("Revoke cause=3")
		alice.Floor.Hex(floorRelease)
		alice.Floor.Floor("Idle")
		alice.Floor.Hex(floorRequest)
		alice.Floor.Floor("Granted")
		last, sequence = invite, bob.Floor.Floor("Taken talker="+id("alice")).Sequence.Value
		alice.Audio.Speak(0, "again")
		bob.Audio.Hear(0, "again")
	}
	bob.hangUp()
	alice.released()
	n.until("etcd is clean", func() bool { return n.stored("state/")+n.stored("live/owners/") == "" })
}

// testAnyNode has each client at a node of its own, on each transport.
func testAnyNode(t *testing.T, url string) {
	n := startNodes(t, url, 3, func(cfg *Config) {
		cfg.Listen = append(cfg.Listen, sip.Listener{Network: sip.TCP, Addr: cfg.Listen[0].Addr})
		for i := range 12 {
			cfg.Groups = append(cfg.Groups, Group{ID: id(fmt.Sprint("g", i)), Members: cfg.Groups[0].Members[:3]})
		}
	})
	tcp := func(cfg *ua.Config) { cfg.Network = sip.TCP }
	alice, bob, carol := n.all[0].radio(t, "alice"), n.all[1].radio(t, "bob", tcp), n.all[2].radio(t, "carol")
	owners := map[string]bool{}
	for i := range 12 {
		radios := []*radio{alice, bob, carol, alice, bob}[i%3:]
		radios[0].call(ua.Dial{Kind: session.Prearranged, Target: id(fmt.Sprint("g", i))})
		for _, r := range radios[1:3] {
			r.await(ua.FloorTaken)
			r.hears()
		}
		api := n.all[i%3]
		call := api.Calls()[0]
		owners[call.Node] = true
		if messages, err := api.Messages(call.ID); err != nil || len(messages) == 0 || !errors.Is(api.RevokeFloor(call.ID, id("dave")), ErrConflict) {
			t.Errorf("asking %s about a call at %s: %v", api.fleet.name(), call.Node, err)
		}
		radios[1].Current().Hangup()
		radios[1].await(ua.CallReleased)
		must(t, api.EndCall(call.ID))
		radios[0].await(ua.CallReleased)
		radios[2].await(ua.CallReleased)
	}
	if len(owners) != 3 {
		t.Errorf("the calls were at %v", owners)
	}
	must(t, carol.Affiliate(t.Context(), ops))
	n.until("every node has the affiliation", func() bool {
		return !strings.Contains(fmt.Sprint(n.all[0].Registrations()[2], n.all[1].Registrations()[2], n.all[2].Registrations()[2]), fire)
	})
	if err := alice.PreEstablish(t.Context()); sip.RefusalOf(err).Status != 403 {
		t.Errorf("a pre-established session: %v", err)
	}
}

func testHandover(t *testing.T, url string) {
	n := startNodes(t, url, 1)
	first := n.all[0]
	alice, bob, carol := first.radio(t, "alice"), first.radio(t, "bob"), first.radio(t, "carol")
	alice.call(ua.Dial{Kind: session.Prearranged, Target: fire})
	for _, r := range []*radio{bob, carol} {
		r.await(ua.FloorTaken)
		must(t, r.Current().Press(0))
		r.await(ua.FloorQueued)
	}
	second, drained := n.add(), make(chan struct{})
	go func() {
		first.Drain(t.Context())
		close(drained)
	}()
	n.until("the node is leaving", func() bool { return !second.fleet.node.Staying("n0") && first.fleet.handing.Load() })
	n.until("the call waits for its talker", func() (waits bool) {
		_ = first.inCall(first.ownCalls()[0].ID, func(c *call) error { waits = c.draining; return nil })
		return waits
	})
	bob.hears()
	must(t, alice.Current().Release())
	bob.await(ua.FloorGranted)
	<-drained
	if calls := second.ownCalls(); len(calls) != 1 || calls[0].Talker != id("bob") || len(calls[0].Queue) != 1 {
		t.Fatalf("the second node has %+v", calls)
	}
	first.kill()

	// With no time left, the talker moves too.
	third := n.add()
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	second.Drain(gone)
	second.kill()
	alice.hears()
	must(t, bob.Current().Release())
	carol.await(ua.FloorGranted)

	third.Drain(gone) // the last node has nobody to hand it to
	must(t, third.Shutdown(t.Context()))
	alice.await(ua.CallReleased)
	if left := n.stored("state/") + n.stored("live/owners/") + n.stored("live/nodes/"); left != "" {
		t.Errorf("this is left:\n%s", left)
	}
}

func testProtectedTakeover(t *testing.T, url string) {
	own, shared := session.Key{1}, session.Key{2}
	certificates, roots := rig.Certificate(t)
	for name, level := range map[string]Protection{"by a key": Required, "end to end": EndToEnd, "by TLS": Required} {
		t.Run(name, func(t *testing.T) {
			n := startNodes(t, url, 2, func(cfg *Config) {
				if cfg.Groups[1].Protection = level; name == "by TLS" {
					cfg.Listen[0].Network, cfg.TLS = sip.TLS, &tls.Config{Certificates: certificates}
				} else {
					cfg.Users[0].Key, cfg.Users[1].Key = own, own
				}
			})
			protect := func(cfg *ua.Config) {
				if cfg.Key = own; name == "by TLS" {
					cfg.Key, cfg.Protect, cfg.Network, cfg.TLS = session.Key{}, true, sip.TLS, &tls.Config{RootCAs: roots}
				} else if level == EndToEnd {
					cfg.GroupKeys = []ua.GroupKey{{Group: ops, Key: shared}}
				}
			}
			// The clients' connections are at the node that will not own the call.
			owner, entry := n.all[0], n.all[1]
			if owner.fleet.node.Designate(unitOf(&group{key: ops})) != "n0" {
				owner, entry = entry, owner
			}
			alice, bob := entry.radio(t, "alice", protect), entry.radio(t, "bob", protect)
			alice.call(ua.Dial{Kind: session.Chat, Target: ops})
			bob.call(ua.Dial{Kind: session.Chat, Target: ops})
			alice.talk(bob)
			n.awaitSaved("leg/", 2)
			if saved := n.stored("state/"); strings.Count(saved, strings.Repeat("A", 38)+"==") != 4 {
				t.Errorf("the keys are not blank:\n%s", saved)
			}
			must(t, alice.Current().Press(0))
			bob.await(ua.FloorTaken)
			owner.crash()
			alice.await(ua.FloorRevoked)
			alice.await(ua.FloorIdle)
			bob.await(ua.FloorIdle)
			alice.talk(bob)
			bob.talk(alice)
		})
	}
}

func testEmergencyMoves(t *testing.T, url string) {
	n := startNodes(t, url, 1, mayDeclare)
	alice, bob := n.all[0].radio(t, "alice"), n.all[0].radio(t, "bob")
	must(t, alice.Alert(t.Context(), fire, sip.Location{Known: true, Latitude: 45, Longitude: 90}))
	alice.call(ua.Dial{Kind: session.Prearranged, Target: fire, Urgency: floor.Emergency})
	bob.await(ua.FloorTaken)
	n.awaitSaved("leg/", 2)
	second := n.add()
	n.all[0].crash()
	if idle := bob.await(ua.FloorIdle); !idle.Message.Indicator.Value.Has(floor.IndicatorEmergency) {
		t.Errorf("after the takeover: %v", idle.Message)
	}
	alice.await(ua.FloorRevoked)
	alice.await(ua.FloorIdle)
	must(t, bob.Current().Press(9))
	bob.await(ua.FloorGranted)
	must(t, alice.Current().Press(0))
	bob.await(ua.FloorRevoked)

	// It outlasts the call, and the next crash.
	must(t, second.EndCall(second.Calls()[0].ID))
	n.awaitSaved("leg/", 0)
	third := n.add()
	second.crash()
	n.until("the group has moved", func() bool { return third.Groups()[0].Urgency == floor.Emergency })
	if g := third.Groups()[0]; g.DeclaredBy != id("alice") || len(g.Alerts) != 1 || *g.Alerts[0].Longitude != 90 || g.Call != "" {
		t.Errorf("the group is %+v", g)
	}
	again := third.radio(t, "alice")
	must(t, errors.Join(again.CancelAlert(t.Context(), fire, ""), again.CancelUrgency(t.Context(), fire, floor.Emergency)))
	n.until("etcd is clean", func() bool { return n.stored("state/")+n.stored("live/owners/") == "" })
}

func testPrivateCallMoves(t *testing.T, url string) {
	n := startNodes(t, url, 2)
	alice, bob := n.all[0].radio(t, "alice"), n.all[1].radio(t, "bob")
	alice.call(ua.Dial{Kind: session.Private, Target: id("bob"), NoFloorControl: true})
	n.awaitSaved("leg/", 2)
	owner, others := n.owner()
	owner.crash()
	n.until("the call has moved", func() bool { return len(others[0].ownCalls()) == 1 })
	alice.hears()
	bob.hears()
	bob.Current().Hangup()
	alice.await(ua.CallReleased)
}

func testPatchAcrossNodes(t *testing.T, url string) {
	n := startNodes(t, url, 3, func(cfg *Config) {
		cfg.Groups[0].Members, cfg.Groups[1].Members = cfg.Groups[0].Members[:1], cfg.Groups[1].Members[1:]
	})
	alice, bob := n.all[0].radio(t, "alice"), n.all[1].radio(t, "bob")
	bob.call(ua.Dial{Kind: session.Chat, Target: ops})
	spare := n.add() // it has the temporary group, and neither constituent
	for spare.fleet.node.Designate(unitOf(&group{key: fire})) == spare.fleet.name() {
		spare = n.add()
	}
	patch, err := spare.Patch(t.Context(), "", fire, ops)
	must(t, err)
	alice.await(ua.FloorIdle)
	alice.talk(bob)
	n.awaitSaved(`"standing":true`, 1)
	spare.crash()
	n.until("the patch has moved", func() bool {
		c, _ := n.all[0].Call(patch.ID)
		return c.Node != patch.Node && len(c.Participants) == 2 && c.Participants[0].State == "joined" && c.Participants[1].State == "joined"
	})
	bob.talk(alice)
	must(t, n.all[1].Split(patch.Group))
}

func testCancelIsPassedOn(t *testing.T, url string) {
	n := startNodes(t, url, 2)
	entry := n.all[0]
	if entry.fleet.node.Designate(id("alice")) == "n0" {
		entry = n.all[1]
	}
	alice, bob := entry.phone("alice"), entry.phone("bob")
	invite := alice.invite(psi, "", privateBody(alice.SDP(pcmu, allParams), id("bob")))
	ringing := bob.invited()
	bob.Reply(ringing, 180, "", "")
	alice.Response(invite, 180)
	alice.Response(alice.Cancel(invite), 200)
	alice.Response(invite, 487)
	bob.Reply(bob.Expect("CANCEL"), 200, "", "")
	bob.Reply(ringing, 487, "", "")
	bob.Expect("ACK")
}

func testImport(t *testing.T, url string) {
	path := filepath.Join(t.TempDir(), "state.db")
	single := start(t, func(cfg *Config) { cfg.State, cfg.Clock = path, nil })
	bob := single.phone("bob")
	single.phone("carol")
	n, cfg := startNodes(t, url, 1), baseConfig()
	n.config(&cfg)
	if _, _, err := Import(cfg, path); !strings.Contains(fmt.Sprint(err), "another process") {
		t.Errorf("while the file is in use: %v", err)
	}
	single.kill()
	before, _ := os.ReadFile(path)
	carol := n.all[0].phone("carol")
	for _, want := range []string{"1 1 <nil>", "0 2 <nil>"} {
		if got := strings.TrimSpace(fmt.Sprintln(Import(cfg, path))); got != want {
			t.Errorf("copied, skipped and error are %s, not %s", got, want)
		}
	}
	if after, _ := os.ReadFile(path); string(after) != string(before) {
		t.Error("the file has changed")
	}
	n.all[0].phone("alice").callFire(allParams)
	bob.invited()
	carol.invited()
}

// testVersion1 restores a call from what format version 1 has stored. Never change that file.
func testVersion1(t *testing.T, url string) {
	n := startNodes(t, url, 0)
	bob := rig.NewPeer(t, "bob", "127.0.0.1")
	text, err := os.ReadFile("testdata/cluster-version1.txt")
	must(t, err)
	places := strings.NewReplacer("$SIP", bob.SIP.Addr.String(), "$AUDIO", fmt.Sprint(bob.Audio.Addr.Port()), "$FLOOR", fmt.Sprint(bob.Floor.Addr.Port()))
	for line := range strings.Lines(places.Replace(string(text))) {
		key, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		_, err := n.etcd.Put(t.Context(), "/talkburst/"+n.name+"/"+key, value)
		must(t, err)
	}
	l := n.add()
	bob.SIP.Peer = l.Listeners()[0].Addr
	invite := bob.Aim(bob.Expect("INVITE sip:bob@")).Has("Call-ID: one", "CSeq: 1007 INVITE", "From: <sip:ops@example.org>;tag=ours", "To: <sip:bob@example.org>;tag=theirs",
		"Route: <sip:"+bob.SIP.Addr.String()+";lr>", "Session-Expires: 1800;refresher=uas", "o=- 42 4 ", "RTP/AVP 8\r", "mc_priority=9")
	bob.Reply(invite, 200, "", bob.SDP("8", listener))
	bob.Floor.Floor("Granted priority=5 audio_ssrc=77 indicator=0x1000")
	if got := fmt.Sprint(l.Registrations()); !strings.Contains(got, "urn:bob") || strings.Contains(got, fire) || len(l.Groups()[1].Alerts) != 1 {
		t.Errorf("the registrations are %s, and the groups %+v", got, l.Groups())
	}
}

func testRefusalsAtStart(t *testing.T, url string) {
	n, cfg := startNodes(t, url, 0), baseConfig()
	n.config(&cfg)
	for meta, want := range map[string]string{`{"version":2}`: "use a newer Talkburst", "something else": "is not Talkburst's"} {
		_, err := n.etcd.Put(t.Context(), "/talkburst/"+n.name+"/meta", meta)
		must(t, err)
		if _, err := Start(cfg); !strings.Contains(fmt.Sprint(err), want) || n.stored("") != "meta "+meta+"\n" {
			t.Errorf("with %s: %v, and etcd has %s", meta, err, n.stored(""))
		}
	}
}

// testTwoWriters changes one record at two nodes at once.
func testTwoWriters(t *testing.T, url string) {
	n, done := startNodes(t, url, 2), make(chan error)
	for round := range 8 {
		for _, l := range n.all {
			must(t, l.registry.submit(addClient(fmt.Sprint(round, l.fleet.name()), done)))
		}
		must(t, errors.Join(<-done, <-done))
	}
	for _, l := range n.all {
		n.until("no change is lost", func() bool { return len(l.registry.find(id("bob")).Clients) == 16 })
	}
}

func testAStoppingNodeLeavesACallToTheNext(t *testing.T, url string) {
	n := startNodes(t, url, 1)
	alice, others := n.all[0].fireCall("bob")
	n.awaitSaved("leg/", 2)
	second := n.add()
	second.stop()
	n.all[0].crash()
	n.until("the second node has the call", func() bool { return strings.Contains(n.stored("live/owners/"), `"node":"n1"`) })
	third := n.add()
	second.kill()
	alice.move(third)
	others[0].move(third)
}
