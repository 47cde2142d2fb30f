package server

import (
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/cluster"
	"github.com/talkburst/talkburst/session/internal/store"
	"github.com/talkburst/talkburst/sip"
)

const (
	sweepInterval  = 30 * time.Second
	pendingUpdates = 8192
	mostAttempts   = 5
)

// registry holds the records in memory, in front of a store. One goroutine makes all changes,
// so that a slow disk holds up no call, and many changes share one write.
type registry struct {
	store   store.Store
	shared  *cluster.Node // takes the store's place, if it is set
	loaded  bool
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

func newRegistry(saved store.Store, shared *cluster.Node, clock session.Clock, log *slog.Logger, changed func(change)) (*registry, error) {
	records, err := saved.Load()
	if err != nil {
		return nil, err
	}
	r := &registry{
		store: saved, shared: shared, clock: clock, log: log, changed: changed, updates: make(chan update, pendingUpdates),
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
	r.mu.RLock()
	defer r.mu.RUnlock()
	for impu, record := range r.records {
		if slices.ContainsFunc(record.Devices, expired) && (r.shared == nil || r.shared.Designate(impu) == r.shared.Name()) {
			batch = append(batch, update{impu: impu, apply: func(*store.Record) error { return nil }, done: func(store.Record, error) {}})
		}
	}
	return batch
}

// commit makes nothing visible, and acknowledges nothing, before it is in the store. What another
// node has changed meanwhile is applied anew.
func (r *registry) commit(batch []update) {
	for range mostAttempts {
		if batch = r.attempt(batch); batch == nil {
			return
		}
	}
	for _, u := range batch {
		u.done(store.Record{}, unavailable("the registration is changing too fast", "1"))
	}
}

func (r *registry) attempt(batch []update) (again []update) {
	var accepted []update
	var changes []change
	var records []store.Record
	index := map[string]int{}
	for _, u := range batch {
		i, seen := index[u.impu]
		r.mu.RLock()
		before, revision := r.live(u.impu), r.records[u.impu].Revision
		if r.mu.RUnlock(); seen {
			before, revision = records[i], records[i].Revision
		}
		after := clone(before)
		if err := u.apply(&after); err != nil {
			u.done(before, err)
			continue
		}
		if after.Revision = revision; seen {
			records[i] = after
		} else {
			index[u.impu], records = len(records), append(records, after)
		}
		accepted, changes = append(accepted, u), append(changes, change{before, after, u.requestID})
	}
	if len(records) == 0 {
		return nil
	}
	errs := r.save(records)
	for i, record := range records {
		if errs[i] == nil {
			r.putIfNewer(record)
		} else if errors.Is(errs[i], cluster.ErrStale) {
			r.adopt([]store.Record{record}, 0)
		}
	}
	for i, u := range accepted {
		switch err := errs[index[u.impu]]; {
		case err == nil:
			u.done(changes[i].after, nil)
			r.changed(changes[i])
		case errors.Is(err, cluster.ErrStale):
			again = append(again, u)
		case errors.Is(err, cluster.ErrUnreachable):
			u.done(changes[i].before, errNoEtcd)
		default:
			u.done(changes[i].before, sip.Refuse(500, "the server cannot save its state", sip.H("Retry-After", "10")))
		}
	}
	return again
}

// save returns each record's outcome.
func (r *registry) save(records []store.Record) []error {
	if r.shared != nil {
		return r.shared.Save(records)
	}
	err := r.store.Save(records)
	if err != nil {
		r.log.Error("cannot write the state file", "error", err)
	}
	return slices.Repeat([]error{err}, len(records))
}

func (r *registry) putIfNewer(record store.Record) (before store.Record, newer bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	before, known := r.live(record.IMPU), r.records[record.IMPU].Revision
	if newer = record.Revision > known || record.Revision == 0; newer {
		r.put(record)
	}
	return before, newer
}

// adopt takes what other nodes have written. If all is not 0, there were no other records at that revision.
func (r *registry) adopt(records []store.Record, all int64) {
	r.mu.RLock()
	first := all != 0 && !r.loaded
	if all != 0 {
		missing := maps.Clone(r.records)
		for _, record := range records {
			delete(missing, record.IMPU)
		}
		for impu := range missing {
			records = append(records, store.Record{IMPU: impu, Revision: all})
		}
		r.loaded = true // one load runs at a time
	}
	r.mu.RUnlock()
	for _, record := range records {
		if before, newer := r.putIfNewer(record); newer && !first {
			r.changed(change{before: before, after: record})
		}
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
