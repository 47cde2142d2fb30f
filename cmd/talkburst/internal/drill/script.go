package drill

import (
	"context"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/ua"
	"github.com/talkburst/talkburst/sip"
)

// The members who talk only when the script says so.
const (
	inEmergency = "rescue-2"
	inPeril     = "canine-1"
)

func isScripted(name string) bool { return name == inEmergency || name == inPeril }

// direct plays the rare events in turn, until ctx ends. Each is undone again.
func (d *Drill) direct(ctx context.Context) {
	const lull = 8 * time.Second
	desk, boat := d.radios[uri(dispatcher)], d.radios[uri("boat-4")]
	script := []func(){
		func() { _ = desk.Patch(ctx, uri(incident)) },
		func() { d.declare(ctx, inEmergency, "fireground", floor.Emergency) },
		func() { _ = desk.Split(ctx, uri(incident)) },
		func() { d.declare(ctx, inPeril, "police-north", floor.ImminentPeril) },
		func() { d.callPrivately(ctx, dispatcher, supervisor) },
		func() {
			_ = boat.Alert(ctx, uri("harbour"), sip.Location{Known: true, Latitude: 53.5436, Longitude: 9.9664})
			sleep(ctx, lull)
			_ = boat.CancelAlert(ctx, uri("harbour"), "")
		},
	}
	for i := 0; sleep(ctx, lull); i++ {
		script[i%len(script)]()
	}
}

func (d *Drill) declare(ctx context.Context, user, group string, urgency floor.Urgency) {
	radio := d.radios[uri(user)]
	call := radio.Current()
	if call != nil {
		_ = call.SetUrgency(urgency)
	} else if call, _ = radio.Call(ua.Dial{Kind: session.Prearranged, Target: uri(group), Urgency: urgency}); call == nil {
		return
	}
	sleep(ctx, 7*time.Second) // declaring has asked for the floor
	_ = call.Release()
	sleep(ctx, 7*time.Second)
	_ = radio.CancelUrgency(ctx, uri(group), urgency)
}

func (d *Drill) callPrivately(ctx context.Context, from, to string) {
	if call, err := d.radios[uri(from)].Call(ua.Dial{Kind: session.Private, Target: uri(to)}); err == nil {
		sleep(ctx, 8*time.Second)
		call.Hangup()
	}
}
