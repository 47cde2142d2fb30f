package store

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

// FuzzRecord stores any text under a right checksum. The transaction is never committed.
func FuzzRecord(f *testing.F) {
	file := must(Open(filepath.Join(f.TempDir(), "state.db")))
	f.Cleanup(func() { _ = file.Close() })
	f.Add(must(json.Marshal(full)))
	f.Add([]byte(`{"impu":"sip:alice@ims.test","devices":[{"flow":{"local":"[fe80::1%a]:1"},"expires":"2030-01-01T00:00:00.5+01:00"},null]}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		tx := must(file.db.Begin(true))
		defer func() { check(t, tx.Rollback()) }()
		load := func(text []byte) ([]Record, error) {
			value := append(binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(text)), text...)
			check(t, errors.Join(tx.Bucket(recordBucket).Put([]byte(full.IMPU), value), tx.Bucket(metaBucket).Put(countKey, []byte("1"))))
			return read(tx)
		}
		records, err := load(text)
		if err != nil {
			if !strings.Contains(err.Error(), "damaged") {
				t.Fatalf("got %v", err)
			}
			return
		}
		saved, err := json.Marshal(records[0])
		check(t, err)
		if again, err := load(saved); err != nil || !bytes.Equal(must(json.Marshal(again[0])), saved) {
			t.Fatalf("%s came back as %+v, %v", saved, again, err)
		}
	})
}

// FuzzDamage overwrites a stretch of a good file.
func FuzzDamage(f *testing.F) {
	good, want := large(f)
	path := filepath.Join(f.TempDir(), "state.db")
	for page := range uint8(12) {
		f.Add(page, 8+4*uint16(page), []byte{1, 0, 2})
	}
	f.Fuzz(func(t *testing.T, page uint8, at uint16, patch []byte) {
		content := bytes.Clone(good)
		copy(content[(int(page%16)*os.Getpagesize()+int(at))%len(content):], patch)
		check(t, os.WriteFile(path, content, 0o600))
		file, err := Open(path)
		if err != nil {
			if !bytes.Equal(must(os.ReadFile(path)), content) {
				t.Fatalf("the file was refused, and was written to: %v", err)
			}
			return
		}
		records, err := file.Load()
		check(t, errors.Join(err, file.Save([]Record{full}), file.Close()))
		// A bad meta page looks like a crash in the last write, which here is the only one.
		if records != nil && !reflect.DeepEqual(records, want) {
			t.Fatalf("it was misread as %+v", records)
		}
	})
}
