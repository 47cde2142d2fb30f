package media

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/session/internal/protect"
	"github.com/talkburst/talkburst/session/internal/rig"
)

type deaf struct{}

func (deaf) Floor(floor.Message) {}
func (deaf) Voice(bool)          {}

// call returns a talker's port and its listeners', joined by a relay. The listeners use two payload types.
func call(t testing.TB, poller *Poller, listeners int) (*Relay, *rig.Port, []*rig.Port) {
	return callOf(t, poller, make([]Peer, listeners+1))
}

func callOf(t testing.TB, poller *Poller, peers []Peer) (*Relay, *rig.Port, []*rig.Port) {
	pool := NewPool(0, 0, Hooks{}, poller)
	r, ports := NewRelay(pool, loop.New(loop.OrSystem(nil))), []*rig.Port{}
	t.Cleanup(pool.Wait)
	for i, peer := range peers {
		p := rig.Listen(t, "127.0.0.1")
		l, err := r.Add(p.Addr.Addr(), peer, uint32(7+i), deaf{})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(l.Close)
		if l.Connect(sdp.Description{Audio: sdp.Audio{Addr: p.Addr}}, uint8(96+i%2), 96); i == 0 {
			r.SetTalkers([]Talker{{Leg: l, SSRC: 7}}, nil)
		}
		p.Peer, _ = l.Local()
		ports = append(ports, p)
	}
	return r, ports[0], ports[1:]
}

var speech = append([]byte{0x80, 96, 0, 7, 0, 0, 0, 9, 0, 0, 0, 1}, make([]byte, 61)...)

// protection is how a call's voice is protected, and the octets that this adds to a packet.
type protection struct {
	name           string
	client, server protect.Terms
	overhead       int
}

var protections = []protection{
	{name: "clear"},
	{"hop_by_hop", protect.Terms{Key: session.Key{1}}, protect.Terms{Key: session.Key{1}}, 16},
	{
		"end_to_end", protect.Terms{Key: session.Key{1}, EndToEnd: true, GroupKey: session.Key{2}},
		protect.Terms{Key: session.Key{1}, EndToEnd: true, Nonce: protect.Random()}, protect.EndToEndOverhead,
	},
}

type protectedCall struct {
	relay     *Relay
	talker    *rig.Port
	listeners []*rig.Port
	clients   []*protect.Link // the talker's, and then the listeners'
	sequence  uint16
}

func (p protection) call(t testing.TB, listeners int) *protectedCall {
	c, peers := new(protectedCall), make([]Peer, listeners+1)
	for i := range peers {
		client, offerErr := protect.Offer(p.client)
		server, answerErr := protect.Answer(p.server, client.Describe(sdp.Description{}))
		if err := errors.Join(offerErr, answerErr, client.Adopt(server.Describe(sdp.Description{}))); err != nil {
			t.Fatal(err)
		}
		c.clients, peers[i].Protection = append(c.clients, client), server
	}
	c.relay, c.talker, c.listeners = callOf(t, new(Poller), peers)
	return c
}

// say returns the talker's next packets. Each has a new number, or it would be dropped as a replay.
func (c *protectedCall) say(count int) (packets [][]byte) {
	for range count {
		data := slices.Clone(speech)
		c.sequence++
		binary.BigEndian.PutUint16(data[2:], c.sequence)
		binary.BigEndian.PutUint32(data[8:], 7)
		packets = append(packets, c.clients[0].SealVoice(nil, data))
	}
	return packets
}

// There are more listeners than one system call takes, and enough packets for the poller to go over to its timer and back.
func TestEveryListenerGetsEveryPacketInOrder(t *testing.T) {
	poller := new(Poller)
	_, talker, listeners := call(t, poller, 300)
	_, other, pair := call(t, poller, 1)
	for i := range 100 {
		for j := range 3 {
			talker.Speak(96, fmt.Sprint(i, j))
			other.Speak(96, fmt.Sprint(j))
		}
		for j := range 3 {
			pair[0].Hear(97, fmt.Sprint(j))
			for n, l := range listeners {
				l.Hear(byte(97-n%2), fmt.Sprint(i, j))
			}
		}
	}
}

func TestAnUnreachableListenerCostsTheOthersNothing(t *testing.T) {
	r, talker, listeners := call(t, new(Poller), 3)
	r.lanes[0].legs[2].Connect(sdp.Description{Audio: sdp.Audio{Addr: netip.MustParseAddrPort("[::1]:9")}}, 96, 96) // the socket is of IPv4
	talker.Speak(96, "on")
	listeners[0].Hear(97, "on")
	listeners[2].Hear(97, "on")
}

func TestRelayingAllocatesNothing(t *testing.T) {
	if pooled := testing.AllocsPerRun(1, func() {
		for range 100 {
			buffers.Put(takeBuffer())
		}
	}); pooled > 1 {
		t.Skip("under the race detector, a sync.Pool drops items on purpose")
	}
	for _, p := range protections {
		t.Run(p.name, func(t *testing.T) {
			const runs = 200
			c, buf := p.call(t, 20), make([]byte, 200)
			packets := c.say(runs + 1) // one more warms up
			if allocations := testing.AllocsPerRun(runs, func() {
				c.talker.Send(packets[0])
				c.listeners[19].Skip(buf)
				packets = packets[1:]
			}); allocations > 0 {
				t.Errorf("%v allocations for each packet", allocations)
			}
			data, _ := c.listeners[0].Read("the first packet")
			if plain := c.clients[1].OpenVoice(nil, data); len(plain) != len(speech) || len(data) != len(speech)+p.overhead {
				t.Errorf("a listener got %x, which opens as %x", data, plain)
			}
		})
	}
}

func BenchmarkFanOut(b *testing.B) {
	for _, listeners := range []int{10, 100, 1000} {
		b.Run(fmt.Sprint(listeners), func(b *testing.B) {
			r, talker, _ := call(b, new(Poller), listeners)
			b.ReportAllocs()
			for b.Loop() {
				r.onAudio(r.lanes[0], talker.Addr, speech)
			}
			b.ReportMetric(float64(b.Elapsed()/time.Duration(b.N*listeners)), "ns/listener")
		})
	}
}

// The poller stops with its last socket, which must not wait for a poller that waits for the closer.
func TestTheLastSocketClosesWhilePacketsArrive(t *testing.T) {
	pool, sender, done := NewPool(0, 0, Hooks{}, new(Poller)), rig.Listen(t, "127.0.0.1"), make(chan error, 1)
	go func() {
		var err error
		for i := 0; i < 3000 && err == nil; i++ {
			var pair Pair
			if pair, err = pool.Open(sender.Addr.Addr()); err != nil {
				break
			}
			heard := make(chan struct{}, 20)
			err = pair.Serve(func(netip.AddrPort, []byte) { heard <- struct{}{} }, func(netip.AddrPort, []byte) {})
			for range cap(heard) {
				pair.Floor.Write(pair.Audio.Addr, speech)
			}
			<-heard
			pair.Close()
		}
		pool.Wait()
		done <- err
	}()
	select {
	case err := <-done:
		if err != nil {
			t.Fatal(err)
		}
	case <-time.After(6 * rig.Patience):
		t.Fatal("a Close has not returned")
	}
}
