//go:build linux

package main

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/server"
)

const echoAddress = "127.0.0.1:7777"

// grantAndEcho times a Floor Request and then an echo, each after the same pause, in µs.
func (p *port) grantAndEcho(server netip.AddrPort) (grant, echo float64) {
	trip := func(to netip.AddrPort, reply string) float64 {
		pause(time.Now().Add(8 * time.Millisecond))
		start := time.Now()
		p.send(to, floorRequest)
		p.await(reply)
		return micros(time.Since(start))
	}
	grant = trip(server, floorGranted)
	p.send(server, floorRelease)
	p.await(floorIdle)
	return grant, trip(netip.MustParseAddrPort(echoAddress), floorRequest)
}

func (b *bench) grant() {
	b.peer("echo", echoAddress)
	for _, members := range []int{2, 100, 1000} {
		b.scoped(func() {
			b.serveChats(1, members)
			c, own := b.core(serverAddress), b.listen(1)
			for n := 1; n < members; n++ {
				listener := b.listen(n + 1)
				c.join(n, 0, describe(netip.AddrPortFrom(listener.addr.Addr(), 9), listener.addr.Port()))
			}
			media, _ := c.join(0, 0, describe(netip.AddrPortFrom(own.addr.Addr(), 9), own.addr.Port()))
			own.await(floorIdle)
			var grants, echoes []float64
			for range 300 {
				grant, echo := own.grantAndEcho(media[1])
				grants, echoes = append(grants, grant), append(echoes, echo)
			}
			ours, theirs := median(grants), median(echoes)
			b.report(fmt.Sprintf("Request to Granted, group of %d", members), fmt.Sprintf("%.0f µs; UDP echo %.0f µs", ours, theirs), ours/theirs, 2, "x")
		})
	}
}

// legs sets up and releases 1,000 legs a second. Calls have two legs, so half of the legs also open and close ports.
func (b *bench) legs() {
	const uasAddress, groups, perRound = "127.0.0.1:5070", 100, 2000
	servers := []process{b.serveChats(groups, 2), b.peer("uas", uasAddress)}
	cores, costs := []*core{b.core(serverAddress), b.core(uasAddress)}, make([][]float64, 2)
	for range rounds {
		for i, c := range cores {
			cost := servers[i].cost(func() {
				var leaves []func()
				start := time.Now()
				for n := range perRound {
					pause(start.Add(time.Duration(n) * time.Millisecond))
					user := n % (2 * groups)
					_, leave := c.join(user, user/2, describe(netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 64, 0, byte(1 + user)}), 7), 9))
					if leaves = append(leaves, leave); len(leaves) > groups {
						leaves[0]()
						leaves = leaves[1:]
					}
				}
				for _, leave := range leaves {
					leave()
				}
			})
			costs[i] = append(costs[i], micros(cost)/perRound)
		}
	}
	ours, theirs := median(costs[0]), median(costs[1])
	b.report("CPU per SIP leg", fmt.Sprintf("%.0f µs; sipgo UAS %.0f µs", ours, theirs), ours/theirs, 2, "x")
}

// queue times the floor machine itself: a request that joins the end of a queue, and its withdrawal.
func (b *bench) queue() {
	cost := func(length int) float64 {
		m, now := must(server.New(server.Config{})), time.Now()
		for id := range server.ID(252) {
			m.Join(now, server.Participant{ID: id, Queueing: true})
		}
		m.Start(now, server.OpenIdle)
		for id := range server.ID(length + 1) {
			m.Receive(now, id, floor.Message{Type: floor.Request})
		}
		return float64(testing.Benchmark(func(b *testing.B) {
			for b.Loop() {
				m.Receive(now, 251, floor.Message{Type: floor.Request})
				m.Receive(now, 251, floor.Message{Type: floor.Release})
			}
		}).NsPerOp()) / 1000
	}
	long, short := cost(250), cost(25)
	b.report("A request behind 250 others against 25", fmt.Sprintf("%.2f and %.2f µs", long, short), long/short, 10, "x")
}
