package offnetwork_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/floor/offnetwork"
	"github.com/talkburst/talkburst/floor/participant"
)

const (
	tick  = 5 * time.Millisecond
	frame = 4 // ticks between voice packets
)

type radio struct {
	*offnetwork.Machine
	ssrc    uint32
	holding bool
	// changeAt is the tick at which its user presses, or lets go.
	changeAt, pressedAt int
}

type packet struct {
	to   *radio
	from uint32
	data []byte // nil for voice
}

// air is five radios on a link that loses packets, each receiver on its own, and delays them by 5 to 20 ms.
type air struct {
	*rand.Rand
	t        *testing.T
	loss     float64
	radios   []*radio
	tick     int
	arriving [8][]packet

	bursts   int
	overlaps []time.Duration
}

func (a *air) now() time.Time { return time.Unix(1e9, 0).Add(time.Duration(a.tick) * tick) }

func (a *air) transmit(from *radio, data []byte) {
	for _, to := range a.radios {
		if slot := (a.tick + 1 + a.IntN(4)) % len(a.arriving); to != from && a.Float64() >= a.loss {
			a.arriving[slot] = append(a.arriving[slot], packet{to, from.ssrc, data})
		}
	}
}

func (a *air) after(least, most time.Duration) int {
	return a.tick + int((least+time.Duration(a.Int64N(int64(most-least))))/tick)
}

// rest has the user let go. Every other press is on a beat of 20 s, so that presses coincide.
func (a *air) rest(r *radio) {
	const beat = int(20 * time.Second / tick)
	if r.holding, r.changeAt = false, a.after(time.Second, 40*time.Second); a.IntN(2) == 0 {
		r.changeAt += beat - r.changeAt%beat
	}
}

func (a *air) carry(r *radio, out participant.Output) {
	for _, m := range out.Send {
		data, err := m.Marshal()
		if err != nil {
			a.t.Fatal(err)
		}
		a.transmit(r, data)
	}
	for _, n := range out.Notify {
		switch n.Kind {
		case participant.Granted:
			a.bursts, r.changeAt = a.bursts+1, a.after(time.Second, 5*time.Second)
		case participant.Denied, participant.Revoked:
			a.rest(r)
			a.carry(r, r.Release(a.now()))
		default:
		}
	}
}

func (a *air) act(r *radio) {
	switch {
	case a.tick < r.changeAt:
	case r.holding && r.State() != offnetwork.HasPermission:
		a.t.Fatalf("loss %v: a request from tick %d has had no outcome, and is in %s", a.loss, r.pressedAt, r.State())
	case r.holding:
		a.rest(r)
		a.carry(r, r.Release(a.now()))
	default:
		r.holding, r.pressedAt, r.changeAt = true, a.tick, a.after(2*time.Minute, 3*time.Minute)
		a.carry(r, r.Press(a.now(), uint8(a.IntN(10)/9)))
	}
	if due := r.Deadline(); !due.IsZero() && !due.After(a.now()) {
		a.carry(r, r.Tick(a.now()))
	}
}

func (a *air) run(length time.Duration) {
	for n := range uint32(5) {
		m, _ := offnetwork.New(offnetwork.Config{User: fmt.Sprint("user", n), SSRC: n + 1, Queueing: true})
		m.Start(a.now(), false)
		a.radios = append(a.radios, &radio{Machine: m, ssrc: n + 1})
	}
	for overlap := time.Duration(0); a.tick < int(length/tick); a.tick++ {
		slot := &a.arriving[a.tick%len(a.arriving)]
		for _, p := range *slot {
			if messages, _ := floor.Parse(p.data); p.data != nil {
				a.carry(p.to, p.to.Receive(a.now(), messages[0]))
			} else {
				out, _ := p.to.Media(a.now(), p.from)
				a.carry(p.to, out)
			}
		}
		*slot = (*slot)[:0]
		talkers := 0
		for _, r := range a.radios {
			if a.act(r); r.State() == offnetwork.HasPermission {
				if talkers++; (a.tick+int(r.ssrc))%frame == 0 {
					a.transmit(r, nil)
				}
			}
		}
		if talkers > 1 {
			overlap += tick
		} else if overlap > 0 {
			a.overlaps, overlap = append(a.overlaps, overlap), 0
		}
	}
}

// The simulation is deterministic, so the manual's table can be held to it.
func TestHowOftenTwoTalkAtOnce(t *testing.T) {
	manual, err := os.ReadFile("../../docs/off-network.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, percent := range []int{0, 5, 20, 40} {
		a := &air{Rand: rand.New(rand.NewPCG(1, uint64(percent))), t: t, loss: float64(percent) / 100}
		a.run(2 * time.Hour)
		lengths := append(slices.Sorted(slices.Values(a.overlaps)), 0)
		longest := slices.Max(lengths)
		row := fmt.Sprintf("| %d%% | %d | %d | %d ms | %d ms |", percent, a.bursts, len(a.overlaps), lengths[len(a.overlaps)/2].Milliseconds(), longest.Milliseconds())
		if t.Log(row); !strings.Contains(string(manual), row) {
			t.Errorf("docs/off-network.md does not have the row %s", row)
		}
		if percent == 0 && longest > 0 || longest > time.Second {
			t.Errorf("at %d%% loss, two have talked at once for %v", percent, longest)
		}
	}
}
