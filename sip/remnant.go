package sip

import (
	"hash/maphash"
	"time"
)

// remnant is what is kept of a transaction that has its final response, for the half minute in which
// repeats may come. sipgo would keep both messages whole, which is more than the call itself takes.
type remnant struct {
	// again answers a repeat: it is the response to a request, or the ACK of a refusal.
	again []byte
	// tag is the To tag of the response to an INVITE.
	tag     string
	refused bool
	// accepted gets the repeats of a 2xx to this side's INVITE, and those of other forks.
	accepted func(*Response)
}

// remnants needs the endpoint's lock. Its keys are seeded hashes, which a peer cannot make collide.
type remnants struct {
	byKey map[uint64]*remnant
	// ages holds the keys by when they were added, the latest last. Each sweep drops the first list.
	ages  [5][]uint64
	sweep *time.Timer
	size  int
}

// maxRemnantSize is several times what a saturated server needs. Beyond it the oldest are dropped early.
const maxRemnantSize = 64 << 20

func (r *remnant) size() int { return 128 + len(r.again) }

const sweepInterval = transactionLife / time.Duration(len(remnants{}.ages)-1)

var remnantSeed = maphash.MakeSeed()

func (k serverKey) hash() uint64 { return maphash.Comparable(remnantSeed, k) }
func (k clientKey) hash() uint64 { return maphash.Comparable(remnantSeed, k) }

func (e *Endpoint) remember(key uint64, r *remnant) {
	e.mu.Lock()
	defer e.mu.Unlock()
	rs := &e.remnants
	if e.ctx.Err() != nil {
		return
	}
	if rs.byKey == nil {
		rs.byKey, rs.sweep = map[uint64]*remnant{}, time.AfterFunc(sweepInterval, e.sweepRemnants)
	}
	rs.drop(key)
	for rs.size += r.size(); rs.size > maxRemnantSize; {
		rs.age()
	}
	latest := &rs.ages[len(rs.ages)-1]
	rs.byKey[key], *latest = r, append(*latest, key)
}

func (e *Endpoint) sweepRemnants() {
	e.mu.Lock()
	defer e.mu.Unlock()
	rs := &e.remnants
	if rs.age(); len(rs.byKey) == 0 {
		*rs = remnants{}
	} else {
		rs.sweep.Reset(sweepInterval)
	}
}

func (rs *remnants) age() {
	for _, key := range rs.ages[0] {
		rs.drop(key)
	}
	copy(rs.ages[:], rs.ages[1:])
	rs.ages[len(rs.ages)-1] = nil
}

func (rs *remnants) drop(key uint64) {
	if r := rs.byKey[key]; r != nil {
		rs.size -= r.size()
		delete(rs.byKey, key)
	}
}

func (rs *remnants) clear() {
	if rs.sweep != nil {
		rs.sweep.Stop()
	}
	*rs = remnants{}
}
