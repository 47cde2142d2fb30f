package store

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"runtime/debug"
	"strconv"
	"time"

	bolt "go.etcd.io/bbolt"
	berrors "go.etcd.io/bbolt/errors"
)

// version is the format of the file: a bbolt database whose bucket "meta" holds "version" and
// "count", and whose bucket "records" maps each IMPU to a CRC-32 and the Record as JSON.
const version = 1

var (
	metaBucket   = []byte("meta")
	recordBucket = []byte("records")
	versionKey   = []byte("version")
	countKey     = []byte("count")
)

// File is a Store in a bbolt file.
type File struct{ db *bolt.DB }

// Open opens or creates the file. One that is damaged, foreign or newer is refused, and is not written to.
func Open(path string) (*File, error) {
	f, err := open(path)
	if errors.Is(err, berrors.ErrTimeout) {
		err = errors.New("another process is using it")
	}
	if err != nil {
		return nil, fmt.Errorf("state file %s: %w", path, err)
	}
	return f, nil
}

// Read returns the records of a file that exists.
func Read(path string) ([]Record, error) {
	if info, err := os.Stat(path); err != nil {
		return nil, err
	} else if info.Size() == 0 {
		return nil, fmt.Errorf("state file %s: it is empty", path)
	}
	f, err := Open(path)
	if err != nil {
		return nil, err
	}
	records, err := f.Load()
	return records, errors.Join(err, f.Close())
}

func open(path string) (*File, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0 && info.Mode().IsRegular():
		err = create(path)
	case err == nil && !info.Mode().IsRegular():
		err = errors.New("it is not a regular file")
	case err == nil:
		err = inspect(path)
	}
	if err != nil {
		return nil, err
	}
	db, err := bolt.Open(path, 0o600, options(false))
	return &File{db}, err
}

// options leave the list of free pages out of the file. bbolt cannot check that list, and
// damage to it would go unnoticed until it had cost records.
func options(readOnly bool) *bolt.Options {
	return &bolt.Options{Timeout: time.Second, ReadOnly: readOnly, NoFreelistSync: true}
}

// create builds the file under another name, so that a crash never leaves half of one.
func create(path string) error {
	draft := path + ".new"
	if err := os.Remove(draft); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	db, err := bolt.Open(draft, 0o600, options(false))
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bolt.Tx) error {
		meta, err := tx.CreateBucket(metaBucket)
		if err != nil {
			return err
		}
		_, err = tx.CreateBucket(recordBucket)
		return errors.Join(err, meta.Put(versionKey, []byte(strconv.Itoa(version))), meta.Put(countKey, []byte("0")))
	})
	if err = errors.Join(err, db.Close()); err != nil {
		return err
	}
	return os.Rename(draft, path)
}

func damaged(cause error) error {
	return fmt.Errorf("it is damaged or is not a Talkburst state file (%w); it was left untouched: restore it, or move it away to start empty", cause)
}

// inspect reads the whole file without the right to write. bbolt meets damage with a panic or a memory fault.
func inspect(path string) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = damaged(fmt.Errorf("%v", cause))
		}
	}()
	db, err := bolt.Open(path, 0o600, options(true))
	if errors.Is(err, berrors.ErrTimeout) || errors.Is(err, fs.ErrPermission) {
		return err
	} else if err != nil {
		return damaged(err)
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	return db.View(func(tx *bolt.Tx) error {
		file, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		if tx.Size() > int64(len(file)) {
			return damaged(errors.New("it is cut short"))
		}
		tree := pages{file[:tx.Size()], uint64(db.Info().PageSize), map[uint64]bool{}}
		if err := tree.check(uint64(tx.Cursor().Bucket().Root()), span{}, true); err != nil {
			return damaged(err)
		}
		_, err = read(tx)
		return err
	})
}

func read(tx *bolt.Tx) ([]Record, error) {
	meta, bucket := tx.Bucket(metaBucket), tx.Bucket(recordBucket)
	if meta == nil {
		return nil, damaged(errors.New("it has no format version"))
	}
	found, err := strconv.Atoi(string(meta.Get(versionKey)))
	switch {
	case err == nil && found > version:
		return nil, fmt.Errorf("it has format version %d, and this release reads up to %d; it was left untouched: use a newer Talkburst", found, version)
	case found != version || bucket == nil:
		return nil, damaged(errors.New("its format version is unreadable"))
	}
	var records []Record
	err = bucket.ForEach(func(key, value []byte) error {
		var r Record
		if len(value) < 4 || binary.BigEndian.Uint32(value) != crc32.ChecksumIEEE(value[4:]) ||
			json.Unmarshal(value[4:], &r) != nil || r.IMPU != string(key) {
			return damaged(fmt.Errorf("the record of %.80q is unreadable", key))
		}
		records = append(records, r)
		return nil
	})
	if err == nil && strconv.Itoa(len(records)) != string(meta.Get(countKey)) {
		err = damaged(errors.New("records are missing"))
	}
	return records, err
}

// Load returns every record.
func (f *File) Load() (records []Record, err error) {
	err = f.db.View(func(tx *bolt.Tx) error {
		records, err = read(tx)
		return err
	})
	return records, err
}

// Save writes the records in one transaction.
func (f *File) Save(records []Record) error {
	return f.db.Update(func(tx *bolt.Tx) error {
		meta, bucket := tx.Bucket(metaBucket), tx.Bucket(recordBucket)
		count, err := strconv.Atoi(string(meta.Get(countKey)))
		for _, r := range records {
			key := []byte(r.IMPU)
			if bucket.Get(key) != nil {
				count--
			}
			if r.Empty() {
				err = errors.Join(err, bucket.Delete(key))
				continue
			}
			count++
			text, marshalErr := json.Marshal(r)
			err = errors.Join(err, marshalErr, bucket.Put(key, append(binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(text)), text...)))
		}
		return errors.Join(err, meta.Put(countKey, []byte(strconv.Itoa(count))))
	})
}

// Close closes the file.
func (f *File) Close() error { return f.db.Close() }
