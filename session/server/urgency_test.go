package server

import (
	"testing"
	"time"

	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/session/internal/rig"
)

func indicator(name, value string) string {
	return "<" + name + ` type="Normal"><mcpttBoolean>` + value + "</mcpttBoolean></" + name + ">"
}

func aliceMayDeclare(cfg *Config) { cfg.Groups[0].Members[0].Emergency = true }

// reinvite sends a re-INVITE with indicators, and acknowledges a 200.
func (p *phone) reinvite(headers, params, indicators string, status int) rig.Message {
	p.lab.t.Helper()
	response := p.call.Do("INVITE", headers, groupBody("prearranged", fire, p.SDP(pcmu, params), indicators), status)
	if status == 200 {
		p.call.Send("ACK", "", "")
	}
	p.sync()
	return response
}

func TestAnEmergencyCallOnTheWire(t *testing.T) {
	l := start(t, aliceMayDeclare, func(cfg *Config) {
		cfg.MaxEmergencyDuration, cfg.Groups[0].MaxDuration, cfg.ResourcePriority.Emergency = 3*time.Second, 2*time.Second, "mcpttq.9"
	})
	alice, bob := l.phone("alice"), l.phone("bob")
	invite := alice.invite(psi, "Resource-Priority: mcpttq.9\nRequire: resource-priority",
		groupBody("prearranged", fire, alice.SDP(pcmu, allParams), indicator("emergency-ind", "true")))
	bob.accept(bob.invited().Has("Resource-Priority: mcpttq.9", indicator("emergency-ind", "true")+indicator("alert-ind", "false")), pcmu, listener)
	alice.answered(invite).Has("mc_granted")
	bob.Floor.Floor("Taken priority=5 indicator=0x1000")

	l.clock.Advance(3 * time.Second) // TNG3 does not run meanwhile
	for _, p := range []*phone{alice, bob} {
		p.accept(p.Expect("INVITE").Has("Resource-Priority: mcpttp.0", indicator("emergency-ind", "false")), pcmu, listener)
	}
	bob.Floor.Hex(rig.Request)
	bob.Floor.Floor("QueuePositionInfo")
	l.clock.Advance(2*time.Second - 1)
	alice.Quiet()
	l.clock.Advance(1)
	alice.released()
	bob.released()
	l.wantFreed(alice, bob)
}

func TestDeclarationsThatAreRefusedChangeNothing(t *testing.T) {
	l := start(t, aliceMayDeclare)
	alice, others := l.fireCall("bob")
	bob := others[0]
	bob.reinvite("", allParams, indicator("emergency-ind", "true"), 403).Has(indicator("emergency-ind", "false") + indicator("alert-ind", "false"))
	bob.reinvite("Resource-Priority: mcpttp.15", allParams, "", 403)
	alice.reinvite("", allParams, indicator("emergency-ind", "true")+indicator("imminentperil-ind", "true"), 403).Has(`"150 `)
	bob.reinvite("", allParams, indicator("alert-ind", "false"), 200).Has("!mc_implicit_request") // as one client says in every INVITE
	carol := l.phone("carol")
	carol.Response(carol.invite(psi, "Resource-Priority: mcpttp.14", groupBody("prearranged", fire, carol.SDP(pcmu, listener), "")), 403)
	alice.Floor.Quiet()
	bob.Floor.Quiet()
	alice.Quiet()
}

func TestAnAlertWithoutTheRightIsLeftOutOfAnUpgrade(t *testing.T) {
	l := start(t, func(cfg *Config) { cfg.Groups[0].Members[1].ImminentPeril = true })
	alice, others := l.fireCall("bob")
	bob := others[0]
	bob.reinvite("", allParams, indicator("alert-ind", "true")+indicator("imminentperil-ind", "true"), 200).Has(`"149 `, "mc_implicit_request", "!mc_granted")
	bob.Expect("INFO").Has("Info-Package: g.3gpp.mcptt-info", indicator("alert-ind", "false")+indicator("imminentperil-ind", "true"))
	alice.Floor.Floor("Revoke cause=4 indicator=0x0800")
	alice.Expect("INVITE").Has("Resource-Priority: mcpttp.14", id("bob"))
}

func TestAnEmergencyAffiliatesItsCallerAndPassesTheSizeLimit(t *testing.T) {
	l := start(t, func(cfg *Config) { cfg.Groups[0].MaxParticipants, cfg.Groups[0].Members[2].Emergency = 2, true })
	l.fireCall("bob")
	carol := l.phone("carol")
	_, publish := carol.request("PUBLISH", psi, "Event: presence\nExpires: 0", "")
	carol.Response(publish, 200)
	carol.Response(carol.callFire(listener), 403).Has(`"120 `)
	carol.answered(carol.invite(psi, "", groupBody("prearranged", fire, carol.SDP(pcmu, allParams), indicator("emergency-ind", "true")))).Has("!mc_implicit_request")
	carol.Floor.Floor("Taken indicator=0x1000")
	carol.Floor.Hex(rig.Request)
	carol.Floor.Floor("QueuePositionInfo position=1 queue_priority=9")
}

func TestAnAlertCarriesItsLocationUnchanged(t *testing.T) {
	const where = `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report><CurrentLocation><CurrentServingEcgi>7</CurrentServingEcgi></CurrentLocation></Report></location-info>`
	l := start(t, aliceMayDeclare)
	alice, bob := l.phone("alice"), l.phone("bob")
	_, alert := alice.request("MESSAGE", psi, "", rig.Multipart(
		rig.InfoType, rig.Info(`<mcptt-request-uri><mcpttURI>`+fire+`</mcpttURI></mcptt-request-uri>`+indicator("alert-ind", "true")),
		"application/vnd.3gpp.mcptt-location-info+xml", where))
	alice.Response(alert, 200)
	bob.Reply(bob.Expect("MESSAGE").Has(where, indicator("alert-ind", "true"), id("alice"), id("bob"), fire), 200, "", "")
}

func TestAProgramCanSupplyThePolicy(t *testing.T) {
	asked := make(chan floorserver.Request, 10)
	l := start(t, func(cfg *Config) {
		cfg.Groups[0].Members[1].Type, cfg.Groups[0].Floor.Levels = "chief", 6
		cfg.Groups[0].Floor.Policy = func(r floorserver.Request) floorserver.Decision {
			if r.Talker == nil {
				return floorserver.Decision{Priority: 2}
			}
			asked <- r
			return floorserver.Decision{Priority: 77, Outcome: floorserver.Override}
		}
	})
	_, others := l.fireCall("bob")
	others[0].Floor.Hex(rig.RequestAt9)
	others[0].Floor.Floor("Granted priority=77 indicator=0x8200")
	want := floorserver.Claim{User: id("bob"), ParticipantType: "chief", UserPriority: 9, Requested: 9, Priority: 6}
	if r := <-asked; r.Claim != want || r.Levels != 6 || r.Call != 0x8000 || r.Talker.User != id("alice") || r.Talker.Priority != 2 {
		t.Errorf("the policy was asked %+v against %+v", r, r.Talker)
	}
}
