//go:build linux

package main

import (
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

const (
	frameTime = 20 * time.Millisecond
	frames    = 100
	rounds    = 5
)

// crew is one group's sockets. Every relay is fed by the same talkers and sends to the same listeners.
type crew struct {
	talker, floor *port
	listeners     []*port
}

// relay is a process that copies each crew's voice, which it takes at inputs.
type relay struct {
	process
	inputs []netip.AddrPort
	// prepare is called before each round.
	prepare func()
}

func (b *bench) crews(groups, listeners int) []crew {
	crews := make([]crew, groups)
	for g := range crews {
		first := g*(listeners+1) + 1
		crews[g] = crew{talker: b.listen(first), floor: b.listen(first)}
		for n := range listeners {
			crews[g].listeners = append(crews[g].listeners, b.listen(first+1+n))
		}
	}
	return crews
}

func (b *bench) talkburstRelay(crews []crew) relay {
	members := len(crews[0].listeners) + 1
	r, c := relay{process: b.serveChats(len(crews), members)}, b.core(serverAddress)
	var floors []netip.AddrPort
	for g, crew := range crews {
		media, _ := c.join(g*members, g, describe(crew.talker.addr, crew.floor.addr.Port()))
		r.inputs, floors = append(r.inputs, media[0]), append(floors, media[1])
		for n, l := range crew.listeners {
			c.join(g*members+1+n, g, describe(l.addr, 9))
		}
	}
	r.prepare = func() {
		for g, crew := range crews {
			crew.floor.send(floors[g], floorRequest)
			crew.floor.await(floorGranted)
		}
	}
	return r
}

func (b *bench) batchRelay(crews []crew) relay {
	args := []string{"batch"}
	var inputs []netip.AddrPort
	for g, crew := range crews {
		inputs = append(inputs, netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), uint16(10000+g)))
		arg := inputs[g].String()
		for _, l := range crew.listeners {
			arg += "," + l.addr.String()
		}
		args = append(args, arg)
	}
	return relay{b.peer(args...), inputs, func() {}}
}

func (b *bench) rtpengineRelay(crews []crew) relay {
	const control = "127.0.0.1:2223"
	r := relay{prepare: func() {}, process: b.adopt(rig.Start(b.dir, "rtpengine", "--config-file=none", "--table=-1", "--interface=127.0.0.1", "--listen-ng="+control,
		"--foreground", "--log-stderr", "--log-level=6", "--num-threads=1", "--delete-delay=0", "--timeout=3600", "--silent-timeout=3600", "--port-min=12000", "--port-max=19000"))}
	must(r.Await("Startup complete"))
	ng, cookie := b.listen(-1), 0
	command := func(pairs ...string) string {
		cookie++
		text := fmt.Sprint(cookie, " d5:codecd6:acceptl3:anyee")
		for _, word := range pairs {
			text += fmt.Sprint(len(word), ":", word)
		}
		ng.send(netip.MustParseAddrPort(control), text+"e")
		reply := ng.await(fmt.Sprint(cookie, " "))
		if !strings.Contains(reply, "6:result2:ok") {
			panic("rtpengine: " + reply)
		}
		return reply
	}
	audio := func(p *port, direction string) string {
		text, _, _ := strings.Cut(describe(p.addr, 9), "m=application")
		return text + "a=" + direction + "\r\n"
	}
	for g, crew := range crews {
		call := []string{"call-id", fmt.Sprint(g), "from-tag", "talker", "command"}
		r.inputs = append(r.inputs, mediaOf(command(append(call, "publish", "sdp", audio(crew.talker, "sendonly"))...))[0])
		for _, l := range crew.listeners {
			match := regexp.MustCompile(`6:to-tag(\d+):(.*)`).FindStringSubmatch(command(append(call, "subscribe request")...))
			tag := match[2][:must(strconv.Atoi(match[1]))]
			command(append(call, "subscribe answer", "to-tag", tag, "sdp", audio(l, "recvonly"))...)
		}
	}
	return r
}

// drain counts what the listeners have been sent. Nothing waits on their sockets, so no relay pays for waking a reader.
func drain(crews []crew) (count int) {
	for _, crew := range crews {
		for _, l := range crew.listeners {
			for _, err := syscall.Read(l.fd, l.buf); err == nil; _, err = syscall.Read(l.fd, l.buf) {
				count++
			}
		}
	}
	return count
}

var sequence uint32

// speak has every talker speak for 2 s, evenly out of step, and returns the packets that have arrived.
// Unless they are to be kept, they are read between frames, so that the kernel reuses its buffers as it would with a network device.
func (r relay) speak(crews []crew, keep bool) (arrived int) {
	start, step := time.Now(), frameTime/time.Duration(len(crews))
	for i := range frames * len(crews) {
		g := i % len(crews)
		if g == 0 {
			sequence++
		}
		if pause(start.Add(time.Duration(i) * step)); !keep {
			arrived += drain(crews[g : g+1])
		}
		n, t := sequence, sequence*320
		header := []byte{0x80, 97, byte(n >> 8), byte(n), byte(t >> 24), byte(t >> 16), byte(t >> 8), byte(t), 0, 0, byte(g >> 8), byte(g + 1)}
		crews[g].talker.send(r.inputs[g], string(header)+"\xf4\x40"+strings.Repeat("U", 59)) // 23.85 kbit/s
	}
	pause(time.Now().Add(2 * frameTime))
	return arrived
}

// round returns the µs of CPU for each packet that arrives.
func (r relay) round(crews []crew) float64 {
	r.prepare()
	drain(crews)
	var got int
	cost := r.cost(func() { got = r.speak(crews, false) })
	got, want := got+drain(crews), frames*len(crews)*len(crews[0].listeners)
	if got < want*99/100 || got > want {
		panic(fmt.Sprintf("%d of %d packets were relayed:\n%.2000s", got, want, r.Output()))
	}
	return micros(cost) / float64(got)
}

// pause sleeps more exactly than Go's timers, which would send the talkers' packets in bunches.
func pause(until time.Time) {
	for time.Until(until) > 0 {
		t := syscall.NsecToTimespec(int64(time.Until(until)))
		_ = syscall.Nanosleep(&t, nil) // a signal cuts it short
	}
}

// compare takes the relays in turn, and returns the median of each.
func compare(crews []crew, relays ...relay) []float64 {
	costs := make([][]float64, len(relays))
	for range rounds {
		for i, r := range relays {
			costs[i] = append(costs[i], r.round(crews))
		}
	}
	var medians []float64
	for _, c := range costs {
		medians = append(medians, median(c))
	}
	return medians
}

func (b *bench) fanOut() {
	var large, many float64
	for _, shape := range [][2]int{{1, 100}, {100, 9}} {
		b.scoped(func() {
			crews := b.crews(shape[0], shape[1])
			cost := compare(crews, b.talkburstRelay(crews), b.rtpengineRelay(crews), b.batchRelay(crews))
			work := "CPU per packet, 100 groups of 10"
			if many = cost[0]; shape[0] == 1 {
				work, large = "CPU per packet, 1 talker to 100", cost[0]
			}
			b.report(work, fmt.Sprintf("%.2f µs; rtpengine %.2f µs", cost[0], cost[1]), cost[0]/cost[1], 0.45, "x")
			if measured := fmt.Sprintf("%.2f µs; `WriteBatch` loop %.2f µs", cost[0], cost[2]); shape[0] == 1 {
				b.report(work, measured, cost[0]/cost[2], 1.15, "x")
			} else {
				note(work, measured)
			}
		})
	}
	alone := func(groups, listeners int) (cost float64) {
		b.scoped(func() {
			crews := b.crews(groups, listeners)
			cost = compare(crews, b.talkburstRelay(crews))[0]
		})
		return cost
	}
	huge, few := alone(1, 1000), alone(10, 9)
	b.report("Relaying to 1,000 listeners against 100", fmt.Sprintf("%.2f and %.2f µs a packet", huge, large), 10*huge/large, 10, "x")
	b.report("Relaying in 100 groups against 10", fmt.Sprintf("%.2f and %.2f µs a packet", many, few), 10*many/few, 10, "x")
}
