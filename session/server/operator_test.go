package server

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/session/internal/rig"
)

// reload gives the server its own configuration again, with a change.
func (l *lab) reload(edit func(*Config)) error {
	cfg, fresh := l.dir().cfg, baseConfig()
	cfg.Users, cfg.Groups = fresh.Users, fresh.Groups
	edit(&cfg)
	return l.Reload(cfg)
}

func (l *lab) mustReload(edit func(*Config)) {
	l.t.Helper()
	if err := l.reload(edit); err != nil {
		l.t.Fatal(err)
	}
}

const floorRequest, floorRelease = "80cc0002 00000001 4d435054", "84cc0002 00000001 4d435054"

func TestReloadTakesARemovedMemberOutAtOnce(t *testing.T) {
	for name, edit := range map[string]func(*Config){
		"from the group": func(cfg *Config) { cfg.Groups[0].Members = cfg.Groups[0].Members[1:] },
		"from the server": func(cfg *Config) {
			cfg.Users, cfg.Groups[0].Members, cfg.Groups[1].Members = cfg.Users[1:], cfg.Groups[0].Members[1:], nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			l := start(t)
			alice, others := l.fireCall("bob", "carol")
			bob, carol := others[0], others[1]
			bob.Floor.Hex(floorRequest)
			bob.Floor.Floor("QueuePositionInfo position=1")
			l.mustReload(edit)
			alice.released()
			bob.Floor.Floor("Granted")
			bob.Audio.Speak(0, "still here")
			carol.Audio.Hear(0, "still here")
			alice.Audio.Quiet()
			alice.Response(alice.callFire(allParams), 403)
		})
	}
}

func TestReloadChangesRightsInARunningCall(t *testing.T) {
	l := start(t)
	alice, others := l.fireCall("bob")
	bob, erin := others[0], l.phone("erin")
	l.mustReload(func(cfg *Config) {
		g := &cfg.Groups[0]
		g.Members[0].ReceiveOnly, g.Members[1].Priority = true, 2
		g.Members = append(g.Members, Member{User: id("erin")})
	})
	alice.Floor.Floor("Revoke cause=3")
	erin.accept(erin.invited(), pcmu, listener)
	bob.Floor.Hex("80cc0003 00000001 4d435054 00020900")
	bob.Floor.Floor("QueuePositionInfo queue_priority=2")

	l.mustReload(func(cfg *Config) { cfg.Groups = cfg.Groups[1:] })
	for _, p := range []*phone{alice, bob, erin} {
		p.released()
	}
	l.wantFreed(alice, bob, erin)
}

func TestABadReloadChangesNothing(t *testing.T) {
	l := start(t)
	alice, others := l.fireCall("bob")
	for want, edit := range map[string]func(*Config){
		"groups.0.members.0.user":               func(cfg *Config) { cfg.Users = cfg.Users[1:] },
		"media.ports: a change needs a restart": func(cfg *Config) { cfg.Groups, cfg.MediaPorts = nil, PortRange{2000, 3000} },
	} {
		if err := l.reload(edit); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
	alice.Audio.Speak(0, "unharmed")
	others[0].Audio.Hear(0, "unharmed")
	alice.Quiet()
}

func TestReloadChangesAPassword(t *testing.T) {
	l := start(t)
	alice := l.phone("alice")
	l.mustReload(func(cfg *Config) { cfg.Users[0].Password = "another" })
	d := alice.Dial(id("alice"), id("alice"))
	d.Do("REGISTER", alice.proof("REGISTER", "alice", "secret"), "", 403)
	d.Do("REGISTER", alice.proof("REGISTER", "alice", "another"), "", 200)
}

func TestDrainLetsTheTalkerFinishAndGrantsNobodyElse(t *testing.T) {
	l := start(t)
	alice, others := l.fireCall("bob")
	bob, erin := others[0], l.phone("erin")
	dave := l.phone("dave")
	dave.accept(dave.invited(), pcmu, listener)
	bob.Floor.Hex(floorRequest)
	bob.Floor.Floor("QueuePositionInfo position=1")

	gone, cancel := context.WithCancel(t.Context())
	cancel()
	l.Drain(gone)
	erin.Response(erin.invite(psi, "", privateBody(erin.SDP(pcmu, allParams), id("bob"))), 503).Has("Retry-After")
	erin.Dial(id("erin"), psi).Do("OPTIONS", "", "", 503)
	alice.Audio.Speak(0, "last words")
	bob.Audio.Hear(0, "last words")
	bob.Quiet()

	alice.Floor.Hex(floorRelease)
	l.Drain(t.Context())
	for _, p := range []*phone{alice, bob, dave} {
		p.released()
	}
	bob.Floor.Quiet()
}

func TestEventsTimeEachBurst(t *testing.T) {
	events := make(chan Event, 100)
	l := start(t, func(cfg *Config) { cfg.Events = func(e Event) { events <- e } })
	alice, others := l.fireCall("bob")
	bob, call := others[0], l.Calls()[0].ID
	bob.Floor.Hex(floorRequest)
	bob.Floor.Floor("QueuePositionInfo")
	l.clock.Advance(2 * time.Second)
	if err := l.RevokeFloor(call, id("bob")); !errors.Is(err, ErrConflict) {
		t.Errorf("revoking one who waits: %v", err)
	}
	if err := l.RevokeFloor(call, ""); err != nil {
		t.Fatal(err)
	}
	alice.Floor.Floor("Revoke cause=7")
	alice.Floor.Hex(floorRelease)
	bob.Floor.Floor("Granted")
	l.clock.Advance(time.Second / 2)
	if err := l.EndCall(call); err != nil || !errors.Is(l.EndCall(call), ErrNotFound) {
		t.Errorf("ending the call twice: %v", err)
	}
	var got []string
	for range len(events) {
		e := <-events
		got = append(got, fmt.Sprint(e.Type, " ", strings.TrimSuffix(e.User, "@example.org"), " ", e.Wait, " ", e.Duration))
	}
	want := []string{
		"registered sip:alice 0s 0s", "registered sip:bob 0s 0s", "call_started sip:alice 0s 0s",
		"participant_joined sip:alice 0s 0s", "participant_joined sip:bob 0s 0s", "floor_granted sip:alice 0s 0s", "floor_queued sip:bob 0s 0s",
		"floor_revoked sip:alice 0s 0s", "floor_released sip:alice 0s 2s", "floor_granted sip:bob 2s 0s",
		"participant_left sip:alice 0s 0s", "floor_released sip:bob 0s 500ms", "participant_left sip:bob 0s 0s", "call_ended  0s 2.5s",
	}
	if !slices.Equal(got, want) {
		t.Errorf("the events are\n%s", strings.Join(got, "\n"))
	}
}

func TestWithheldRights(t *testing.T) {
	l := start(t, func(cfg *Config) {
		m := cfg.Groups[0].Members
		m[1].Withheld, m[2].Withheld, m[2].Emergency = MayStart|MayJoin|MayWatch, MayDeclareEmergency, true
	})
	alice, bob, carol := l.phone("alice"), l.phone("bob"), l.phone("carol")
	bob.Response(bob.callFire(allParams), 403).Has("119 user is not authorised")
	declare := func(element string) rig.Message {
		return carol.invite(psi, "", groupBody("prearranged", fire, carol.SDP(pcmu, allParams), "<"+element+"><mcpttBoolean>true</mcpttBoolean></"+element+">"))
	}
	carol.Response(declare("emergency-ind"), 403).Has("no right to declare an emergency")
	invite := declare("imminentperil-ind")
	alice.accept(alice.invited(), pcmu, listener)
	session := carol.answered(invite).Target()
	bob.accept(bob.invited(), pcmu, listener)
	_, subscribe := bob.request("SUBSCRIBE", session, "Event: conference", "")
	bob.Response(subscribe, 403).Has("138 ")
	bob.hangUp()
	bob.Response(bob.callFire(allParams), 403).Has("121 user is not authorised")
}
