package server

import (
	"testing"
	"time"

	"github.com/talkburst/talkburst/session/internal/rig"
)

const presenceForever = "Event: presence\nExpires: 4294967295\n"

func affiliations(user, clientID string, groups ...string) string {
	list := ""
	for _, g := range groups {
		list += `<m:affiliation group="` + g + `"/>`
	}
	return rig.Multipart(rig.InfoType, rig.Info("<mcptt-request-uri>"+user+"</mcptt-request-uri>"), "application/pidf+xml",
		`<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="`+user+`"><tuple id="`+clientID+`"><status>`+
			list+`</status></tuple><m:p-id>req-7</m:p-id></presence>`)
}

func (p *phone) publish(headers, body string, status int) rig.Message {
	p.lab.t.Helper()
	_, request := p.request("PUBLISH", psi, headers, body)
	defer p.lab.settle()
	return p.Response(request, status)
}

func (p *phone) affiliate(clientID string, groups ...string) rig.Message {
	p.lab.t.Helper()
	return p.publish(presenceForever, affiliations(id(p.name), clientID, groups...), 200)
}

func (p *phone) notified() rig.Message {
	p.lab.t.Helper()
	notify := p.Expect("NOTIFY")
	p.Reply(notify, 200, "", "")
	return notify
}

func TestAffiliation(t *testing.T) {
	l := start(t)
	alice, bob := l.phone("alice"), l.phone("bob")
	watching, subscribe := bob.request("SUBSCRIBE", psi, presenceForever, "")
	watching.Confirm(bob.Response(subscribe, 200).Has("Expires: 4294967295"))
	bob.notified().Has("Subscription-State: active", "application/pidf+xml", `group="`+fire+`" status="affiliated"`, ops)

	tag := bob.affiliate("radio", ops, id("nothing")).Has("Expires: 4294967295").Header("SIP-ETag")
	bob.notified().Has(`<tuple id="radio">`, ops, "!"+fire, "!nothing", "p-id>req-7<")
	bob.Response(bob.callFire(allParams), 403).Has(`"120 `)
	alice.Response(alice.callFire(allParams), 480)

	bob.publish("Event: presence\nExpires: 3600", affiliations(id("bob"), "radio"), 423).Has("Min-Expires: 4294967295")
	bob.publish(presenceForever, affiliations(id("alice"), "radio"), 403)
	bob.publish(presenceForever, "", 400)
	bob.publish(presenceForever+"SIP-If-Match: stale", "", 412)
	bob.publish("Event: dialog", "", 489)
	_, request := alice.request("SUBSCRIBE", psi, presenceForever+"Content-Type: "+rig.InfoType, rig.Info("<mcptt-request-uri>"+id("bob")+"</mcptt-request-uri>"))
	alice.Response(request, 403)

	bob.publish("Event: presence\nExpires: 0\nSIP-If-Match: "+tag, "", 200)
	bob.notified().Has("!group=")
	bob.joinOps() // which affiliates him to it
	bob.notified().Has(ops, "!"+fire)

	watching.Do("SUBSCRIBE", "Event: presence\nExpires: 60", "", 200)
	bob.notified().Has("active;expires=60")
	l.clock.Advance(time.Minute)
	bob.notified().Has("Subscription-State: terminated;reason=timeout")
	watching.Do("SUBSCRIBE", presenceForever, "", 481)
}

func TestEachDeviceHasItsOwnAffiliations(t *testing.T) {
	l := start(t)
	alice, radio, tablet := l.phone("alice"), l.phone("bob"), l.phone("bob")
	tablet.affiliate("tablet", ops)
	invite := alice.callFire(allParams)
	radio.accept(radio.invited(), pcmu, listener)
	alice.answered(invite)
	tablet.Quiet()
	tablet.Response(tablet.callFire(allParams), 403).Has(`"120 `)
}

func TestAPrivateCallGoesToTheDeviceThatAnswers(t *testing.T) {
	l := start(t, func(cfg *Config) { cfg.Users[0].MayForceAnswer = true })
	alice, radio, tablet := l.phone("alice"), l.phone("bob"), l.phone("bob")
	radio.publish(publishSettings, settings("manual", ""), 200)
	radio.publish(publishSettings, settings("sometimes", ""), 400).Has("neither automatic nor manual")
	invite := alice.invite(psi, "Answer-Mode: Auto", privateBody(alice.SDP(pcmu, allParams), id("bob")))
	ringing := radio.invited().Has("\nAnswer-Mode: Manual")
	radio.Reply(ringing, 180, "", "")
	alice.Response(invite, 180)
	tablet.accept(tablet.invited().Has("\nAnswer-Mode: Auto"), pcmu, listener)
	alice.answered(invite)
	radio.Expect("CANCEL")

	alice.invite(psi, "Priv-Answer-Mode: Auto", privateBody(alice.SDP(pcmu, allParams), id("bob")))
	radio.invited().Has("Priv-Answer-Mode: Auto", "!\nAnswer-Mode")
}

func TestDecliningOnOneDeviceEndsAPrivateCall(t *testing.T) {
	l := start(t)
	alice, radio, tablet := l.phone("alice"), l.phone("bob"), l.phone("bob")
	invite := alice.invite(psi, "", privateBody(alice.SDP(pcmu, allParams), id("bob")))
	tablet.Reply(tablet.invited(), 180, "", "")
	radio.Reply(radio.invited(), 480, `Warning: 399 radio "110 user declined the call invitation"`, "")
	alice.Response(invite, 480).Has(`"110 `)
	tablet.Expect("CANCEL")
}

func TestLateEntry(t *testing.T) {
	l := start(t)
	dave := l.phone("dave")
	dave.affiliate("radio")
	alice, _ := l.fireCall("bob")

	carol := l.phone("carol") // by registering
	carol.accept(carol.invited().Has(fire), pcmu, listener)
	carol.Floor.Floor("Taken")
	carol.hangUp()
	carol.register().Quiet() // a refresh does not call her back

	dave.Quiet()
	dave.affiliate("radio", fire) // by affiliating
	dave.accept(dave.invited(), pcmu, listener)
	alice.Audio.Speak(0, "welcome")
	dave.Audio.Hear(0, "welcome")
	dave.affiliate("radio", ops)
	dave.released()
	alice.Quiet()
}

func TestConferenceEvents(t *testing.T) {
	l := start(t)
	alice, others := l.fireCall("bob", "carol")
	watch := func(p *phone, uri string, status int) rig.Message {
		t.Helper()
		_, request := p.request("SUBSCRIBE", uri, "Event: conference\nExpires: 4294967295", "")
		return p.Response(request, status)
	}
	watch(l.phone("erin"), alice.call.URI, 403).Has(`"138 `)
	watch(alice, psi, 404).Has(`"137 `)
	watch(alice, alice.call.URI, 200)
	alice.notified().Has("Event: conference", `entity="`+fire+`" state="full" version="1"`, `<user entity="`+id("bob"), `<user entity="`+id("carol"))
	others[1].hangUp()
	alice.notified().Has(`version="2"`, id("bob"), "!"+id("carol"))
	others[0].hangUp()
	alice.notified().Has("terminated;reason=noresource")
	alice.released()
	l.wantFreed(alice)
}

func TestRequiredMembers(t *testing.T) {
	for _, tc := range []struct {
		name    string
		proceed bool
		answer  int // carol's; 0 is none
		status  int
		warning string
	}{
		{"she accepts", false, 200, 200, "!Warning"},
		{"she is silent", false, 0, 480, `"112 `},
		{"she is busy", false, 486, 486, `"112 `},
		{"she is silent and the call proceeds", true, 0, 200, `"111 `},
		{"she is busy and the call proceeds", true, 486, 200, `"111 `},
	} {
		t.Run(tc.name, func(t *testing.T) {
			l := start(t, func(cfg *Config) {
				cfg.Groups[0].Members[2].Required, cfg.Groups[0].ProceedWithoutRequired = true, tc.proceed
			})
			alice, bob, carol := l.phone("alice"), l.phone("bob"), l.phone("carol")
			invite := alice.callFire(allParams)
			bob.accept(bob.invited(), pcmu, listener)
			l.clock.Advance(5*time.Second - 1)
			alice.Quiet()
			if bob.Floor.Quiet(); tc.answer == 0 {
				l.clock.Advance(1)
			} else {
				carol.Reply(carol.invited(), tc.answer, "", carol.SDP(pcmu, listener))
			}
			if alice.Response(invite, tc.status).Has(tc.warning); tc.status == 200 {
				bob.Floor.Floor("Taken")
			} else {
				bob.released()
			}
		})
	}
}

func TestAFullCall(t *testing.T) {
	l := start(t, func(cfg *Config) { cfg.Groups[0].MaxParticipants, cfg.Groups[0].Members[2].Required = 2, true })
	alice, bob, carol := l.phone("alice"), l.phone("bob"), l.phone("carol")
	invite := alice.callFire(allParams)
	carol.accept(carol.invited(), pcmu, listener)
	alice.answered(invite).Has(`"122 `)
	bob.Quiet()
	bob.Response(bob.callFire(allParams), 486).Has(`"122 `)
}
