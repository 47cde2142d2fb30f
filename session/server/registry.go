package server

import (
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/store"
	"github.com/talkburst/talkburst/sip"
)

const (
	sweepInterval  = 30 * time.Second
	pendingUpdates = 8192
)

// registry holds the records in memory, in front of a store. One goroutine makes all changes,
// so that a slow disk holds up no call, and many changes share one write.
type registry struct {
	store   store.Store
	clock   session.Clock
	log     *slog.Logger
	changed func(change)
	updates chan update
	quit    chan struct{}
	done    chan struct{}

	mu      sync.RWMutex
	records map[string]store.Record // a record's slices are replaced, never written to
	// aliases leads from an associated identity, or an MCPTT ID that a token proved, to records.
	aliases map[alias][]string
}

type alias struct {
	identity   string
	authorised bool
}

// update is one change to a record. done is called once the change is durable, or has failed.
type update struct {
	impu  string
	apply func(*store.Record) error
	done  func(store.Record, error)
	// requestID is passed on to the change.
	requestID string
}

type change struct {
	before, after store.Record
	requestID     string
}

func newRegistry(saved store.Store, clock session.Clock, log *slog.Logger, changed func(change)) (*registry, error) {
	records, err := saved.Load()
	if err != nil {
		return nil, err
	}
	r := &registry{
		store: saved, clock: clock, log: log, changed: changed, updates: make(chan update, pendingUpdates),
		quit: make(chan struct{}), done: make(chan struct{}), records: map[string]store.Record{}, aliases: map[alias][]string{},
	}
	for _, record := range records {
		r.put(record)
	}
	sweep := make(chan struct{}, 1)
	arm := func() func() { return clock.AfterFunc(sweepInterval, func() { sweep <- struct{}{} }) }
	go r.run(sweep, arm, arm())
	return r, nil
}

func aliasesOf(record store.Record) []alias {
	var aliases []alias
	for _, identity := range record.Associated {
		aliases = append(aliases, alias{identity: identity})
	}
	if record.Authorised != "" {
		aliases = append(aliases, alias{record.Authorised, true})
	}
	return aliases
}

// put needs r.mu.
func (r *registry) put(record store.Record) {
	for _, l := range aliasesOf(r.records[record.IMPU]) {
		if r.aliases[l] = slices.DeleteFunc(r.aliases[l], func(impu string) bool { return impu == record.IMPU }); len(r.aliases[l]) == 0 {
			delete(r.aliases, l)
		}
	}
	if delete(r.records, record.IMPU); record.Empty() {
		return
	}
	r.records[record.IMPU] = record
	for _, l := range aliasesOf(record) {
		r.aliases[l] = append(r.aliases[l], record.IMPU)
	}
}

// find returns the record of an identity, which is empty if there is none.
func (r *registry) find(impu string) store.Record {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if _, known := r.records[impu]; !known {
		if linked := r.aliases[alias{identity: impu}]; len(linked) > 0 {
			impu = linked[0]
		}
	}
	return r.live(impu)
}

// candidates returns the records that may be the user's.
func (r *registry) candidates(u *user) []store.Record {
	r.mu.RLock()
	defer r.mu.RUnlock()
	keys := slices.Concat(u.impus, r.aliases[alias{u.key, true}])
	for _, impu := range u.impus {
		keys = append(keys, r.aliases[alias{identity: impu}]...)
	}
	slices.Sort(keys)
	var records []store.Record
	for _, impu := range slices.Compact(keys) {
		if record := r.live(impu); !record.Empty() {
			records = append(records, record)
		}
	}
	return records
}

// live returns a record without its expired devices. It needs r.mu.
func (r *registry) live(impu string) store.Record {
	record := r.records[impu]
	record.IMPU = impu
	if expired := expiredAt(r.clock.Now()); slices.ContainsFunc(record.Devices, expired) {
		record = clone(record)
		dropDevices(&record, expired)
	}
	return record
}

func expiredAt(now time.Time) func(store.Device) bool {
	return func(d store.Device) bool { return !now.Before(d.Expires) }
}

func clone(record store.Record) store.Record {
	record.Devices, record.Clients = slices.Clone(record.Devices), slices.Clone(record.Clients)
	return record
}

// submit queues an update.
func (r *registry) submit(u update) error {
	select {
	case r.updates <- u:
		return nil
	default:
		return sip.Refuse(503, "too many registrations at once", sip.H("Retry-After", "1"))
	}
}

func (r *registry) run(sweep <-chan struct{}, arm func() func(), disarm func()) {
	defer close(r.done)
	for {
		select {
		case u := <-r.updates:
			batch := []update{u}
			for range len(r.updates) {
				batch = append(batch, <-r.updates)
			}
			r.commit(batch)
		case <-sweep:
			disarm = arm()
			r.commit(r.expiries())
		case <-r.quit:
			disarm()
			return
		}
	}
}

// expiries returns updates that change nothing but what commit drops in any case.
func (r *registry) expiries() []update {
	var batch []update
	expired := expiredAt(r.clock.Now())
	for impu, record := range r.records {
		if slices.ContainsFunc(record.Devices, expired) {
			batch = append(batch, update{impu: impu, apply: func(*store.Record) error { return nil }, done: func(store.Record, error) {}})
		}
	}
	return batch
}

// commit makes nothing visible, and acknowledges nothing, before it is in the store.
func (r *registry) commit(batch []update) {
	latest := map[string]store.Record{}
	var accepted []update
	var changes []change
	var records []store.Record
	for _, u := range batch {
		before, seen := latest[u.impu]
		if !seen {
			before = r.live(u.impu) // this goroutine is the only writer
		}
		after := clone(before)
		if err := u.apply(&after); err != nil {
			u.done(before, err)
			continue
		}
		latest[u.impu] = after
		accepted, changes, records = append(accepted, u), append(changes, change{before, after, u.requestID}), append(records, after)
	}
	if len(records) == 0 {
		return
	}
	if err := r.store.Save(records); err != nil {
		r.log.Error("cannot write the state file", "error", err)
		for i, u := range accepted {
			u.done(changes[i].before, sip.Refuse(500, "the server cannot save its state", sip.H("Retry-After", "10")))
		}
		return
	}
	r.mu.Lock()
	for _, record := range records {
		r.put(record)
	}
	r.mu.Unlock()
	for i, u := range accepted {
		u.done(records[i], nil)
		r.changed(changes[i])
	}
}

func (r *registry) close() error {
	close(r.quit)
	<-r.done
	return r.store.Close()
}

func (r *registry) size() int {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return len(r.records)
}
