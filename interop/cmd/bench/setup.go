//go:build linux

package main

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/ua"
)

// pair is a caller and a callee, with their events.
type pair struct {
	caller *ua.UA
	group  string
	events [2]chan ua.Event
}

func (b *bench) pair(name string, preEstablished bool) *pair {
	p := &pair{group: "sip:" + name + "@example.org"}
	for i := range p.events {
		events := make(chan ua.Event, 100)
		u := must(ua.Start(ua.Config{
			User: fmt.Sprintf("sip:%s%d@example.org", name, i), Password: "secret", Server: netip.MustParseAddrPort(serverAddress),
			OnEvent: func(e ua.Event) { events <- e },
		}))
		b.undo = append(b.undo, func() { check(u.Close(context.Background())) })
		if check(u.Register(context.Background())); preEstablished {
			check(u.PreEstablish(context.Background()))
		}
		if p.events[i] = events; i == 0 {
			p.caller = u
		}
	}
	return p
}

func (p *pair) await(who int, event ua.EventType) time.Time {
	for timeout := time.After(10 * time.Second); ; {
		select {
		case e := <-p.events[who]:
			if e.Type == event {
				return e.Time
			}
		case <-timeout:
			panic("no " + event)
		}
	}
}

// setUp returns the time from dialling until the caller may talk and the callee knows it, in µs.
func (p *pair) setUp() float64 {
	pause(time.Now().Add(20 * time.Millisecond))
	start := time.Now()
	call := must(p.caller.Call(ua.Dial{Kind: session.Prearranged, Target: p.group}))
	took := max(p.await(0, ua.FloorGranted).Sub(start), p.await(1, ua.FloorTaken).Sub(start))
	call.Hangup()
	p.await(0, ua.CallReleased)
	p.await(1, ua.CallReleased)
	return micros(took)
}

func (b *bench) setUp() {
	b.serve(`sip: {listen: udp://` + serverAddress + `, identity: sip:mcptt@example.org}
users: [{id: sip:a0@example.org, password: secret}, {id: sip:a1@example.org, password: secret}, {id: sip:b0@example.org, password: secret}, {id: sip:b1@example.org, password: secret}]
groups: [{id: sip:a@example.org, members: [sip:a0@example.org, sip:a1@example.org]}, {id: sip:b@example.org, members: [sip:b0@example.org, sip:b1@example.org]}]`)
	riding, inviting := b.pair("a", true), b.pair("b", false)
	var fast, slow []float64
	for range 200 {
		fast, slow = append(fast, riding.setUp()), append(slow, inviting.setUp())
	}
	note("Call set-up on pre-established sessions", fmt.Sprintf("%.0f µs; on demand %.0f µs: %.2fx", median(fast), median(slow), median(fast)/median(slow)))
}
