package cluster

import (
	"context"
	"errors"
	"sync"

	etcd "go.etcd.io/etcd/client/v3"

	"github.com/talkburst/talkburst/session/internal/store"
)

// ErrStale says that a record has changed since its Revision.
var ErrStale = errors.New("another node has changed the record")

const mostWriters = 64

// storedRecord names its writer, which need not hear of its own changes.
type storedRecord struct {
	store.Record
	Run string `json:"run,omitempty"`
}

// Save writes each record by itself, unless it has changed since its Revision, which is 0 for a
// new one. It returns each one's outcome, and leaves in records what etcd has now.
func (n *Node) Save(records []store.Record) []error {
	errs, turns := make([]error, len(records)), make(chan struct{}, mostWriters)
	var writers sync.WaitGroup
	for i := range records {
		turns <- struct{}{}
		writers.Go(func() {
			errs[i] = n.saveRecord(&records[i])
			<-turns
		})
	}
	writers.Wait()
	return errs
}

func (n *Node) saveRecord(record *store.Record) error {
	if n.handler != nil && !n.Reachable() {
		return ErrUnreachable
	}
	key := n.prefix + recordsKey + record.IMPU
	op := etcd.OpPut(key, encode(storedRecord{*record, n.run}))
	if record.Empty() {
		op = etcd.OpDelete(key)
	}
	ctx, cancel := context.WithTimeout(n.ctx, requestTimeout)
	defer cancel()
	r, err := n.client.Txn(ctx).If(etcd.Compare(etcd.ModRevision(key), "=", record.Revision)).Then(op).Else(etcd.OpGet(key)).Commit()
	if err != nil {
		return errors.Join(ErrUnreachable, err)
	}
	if !r.Succeeded {
		*record = store.Record{IMPU: record.IMPU, Revision: r.Header.Revision}
		for _, kv := range r.Responses[0].GetResponseRange().Kvs {
			current, _ := n.apply(nil, kv)
			*record = current.Record
		}
		return ErrStale
	}
	record.Revision = r.Header.Revision
	return nil
}
