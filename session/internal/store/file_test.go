package store

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"
)

// full has every field of format version 1. testdata/version1.db.gz holds it, and must never be written again.
var full = Record{
	IMPU: "sip:alice@ims.test", Associated: []string{"tel:+15550100"}, Authorised: "sip:alice@example.org",
	Devices: []Device{{
		Key: "key", ClientID: "urn:uuid:1", Contact: "sip:alice@127.0.0.31", MCPTT: true, Core: true, Routes: []string{"<sip:127.0.0.13;lr>"},
		Flow: Flow{
			Network: "tcp", Local: netip.MustParseAddrPort("127.0.0.20:5060"), Remote: netip.MustParseAddrPort("127.0.0.13:40000"),
			Redial: netip.MustParseAddrPort("127.0.0.13:5060"), NAT: true,
		},
		CallID: "call", Seq: 2, Expires: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC),
	}},
	Clients: []Client{{ID: "urn:uuid:1", Core: true, ManualAnswer: true, SettingsTag: "a", Listed: true, Groups: []string{"sip:fire@example.org"}, GroupsTag: "b"}},
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func version1() []byte {
	return must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(must(os.ReadFile("testdata/version1.db.gz")))))))
}

func fileOf(t *testing.T, content []byte) string {
	path := filepath.Join(t.TempDir(), "state.db")
	check(t, os.WriteFile(path, content, 0o600))
	return path
}

func wantRecords(t *testing.T, path string, want ...Record) {
	t.Helper()
	f := must(Open(path))
	if got := must(f.Load()); !reflect.DeepEqual(got, want) {
		t.Errorf("want %+v, got %+v", want, got)
	}
	check(t, f.Close())
}

func TestVersion1Opens(t *testing.T) { wantRecords(t, fileOf(t, version1()), full) }

func TestSaveReplacesAndDeletes(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state.db")
	f := must(Open(path))
	if _, err := Open(path); !strings.Contains(fmt.Sprint(err), "another process") {
		t.Errorf("a second Open gave %v", err)
	}
	check(t, f.Save([]Record{{IMPU: full.IMPU, Clients: []Client{{ID: "old"}}}, {IMPU: "sip:bob@x", Clients: full.Clients}}))
	check(t, f.Save([]Record{full, {IMPU: "sip:bob@x"}, {IMPU: "sip:never@x"}}))
	check(t, f.Close())
	wantRecords(t, path, full)
}

// large returns a file whose records need branch and overflow pages, and the records.
func large(t testing.TB) (file []byte, records []Record) {
	path := filepath.Join(t.TempDir(), "state.db")
	for i := range 20 {
		r := full
		r.IMPU, r.Authorised = fmt.Sprintf("sip:%02d@x", i), strings.Repeat("a", i/19*5000)
		records = append(records, r)
	}
	f := must(Open(path))
	check(t, errors.Join(f.Save(records), f.Close()))
	return must(os.ReadFile(path)), records
}

func TestAFileOfManyPagesOpens(t *testing.T) {
	file, records := large(t)
	wantRecords(t, fileOf(t, file), records...)
}

// inPages returns a file with an edit to each of its pages of one kind.
func inPages(t *testing.T, kind uint16, edit func(page []byte)) []byte {
	file, _ := large(t)
	for page := range slices.Chunk(file, os.Getpagesize()) {
		if binary.NativeEndian.Uint16(page[8:]) == kind {
			edit(page)
		}
	}
	return file
}

func edited(t *testing.T, edit func(*bolt.Tx) error) []byte {
	path := fileOf(t, version1())
	db := must(bolt.Open(path, 0o600, nil))
	check(t, db.Update(edit))
	check(t, db.Close())
	return must(os.ReadFile(path))
}

func TestABadFileIsRefusedAndLeftUntouched(t *testing.T) {
	good := version1()
	for name, tc := range map[string]struct {
		content []byte
		want    string
	}{
		"text":        {[]byte("sip:\n  listen: []\n"), "damaged"},
		"cut short":   {good[:3*4096], "damaged"},
		"wiped pages": {append(bytes.Clone(good[:2*4096]), bytes.Repeat([]byte{0xff}, len(good)-2*4096)...), "damaged"},
		"one letter":  {bytes.ReplaceAll(good, []byte("fire@"), []byte("fyre@")), "is unreadable"},
		"lost record": {edited(t, func(tx *bolt.Tx) error { return tx.Bucket(recordBucket).Delete([]byte(full.IMPU)) }), "records are missing"},
		"a loop":      {inPages(t, branchPage, func(page []byte) { copy(page[24:], page[:8]) }), "used twice"},
		"huge page":   {inPages(t, leafPage, func(page []byte) { copy(page[12:], "\x7f\x7f\x7f\x7f") }), "bad header"},
		"disorder":    {inPages(t, branchPage, func(page []byte) { page[bytes.Index(page, []byte("sip:"))] = 'z' }), "out of order"},
		"foreign":     {edited(t, func(tx *bolt.Tx) error { return tx.DeleteBucket(metaBucket) }), "no format version"},
		"newer":       {edited(t, func(tx *bolt.Tx) error { return tx.Bucket(metaBucket).Put(versionKey, []byte("2")) }), "format version 2"},
	} {
		path := fileOf(t, tc.content)
		if _, err := Open(path); !strings.Contains(fmt.Sprint(err), tc.want) || !strings.Contains(fmt.Sprint(err), path) {
			t.Errorf("%s: want %q and the path, got %v", name, tc.want, err)
		}
		if !bytes.Equal(must(os.ReadFile(path)), tc.content) {
			t.Errorf("%s: the file was changed", name)
		}
	}
}
