package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
)

// The layout of bbolt's pages. A page's header, each of its elements and a bucket's header have the same size.
const (
	headerSize  = 16
	branchPage  = 1
	leafPage    = 2
	bucketEntry = 1
)

// pages checks the tree of a file before bbolt follows it. bbolt trusts every link and size: damage
// makes it loop, use up memory, or panic on a goroutine of its own, where nothing can recover.
type pages struct {
	file []byte
	size uint64
	seen map[uint64]bool
}

// span holds the keys that a page may have: from low up to, but without, high. A nil high is no limit.
type span struct{ low, high []byte }

// check takes a page and all below it. top is set in the tree that lists the buckets.
func (p pages) check(id uint64, keys span, top bool) error {
	total := uint64(len(p.file)) / p.size
	if id < 2 || id >= total {
		return fmt.Errorf("it has no page %d", id)
	}
	page := p.file[id*p.size:]
	end := id + 1 + uint64(binary.NativeEndian.Uint32(page[12:]))
	if binary.NativeEndian.Uint64(page) != id || end > total {
		return fmt.Errorf("page %d has a bad header", id)
	}
	for i := id; i < end; i++ {
		if p.seen[i] {
			return fmt.Errorf("page %d is used twice", i)
		}
		p.seen[i] = true
	}
	return p.checkElements(id, page[:(end-id)*p.size], keys, top)
}

func (p pages) checkElements(id uint64, page []byte, keys span, top bool) error {
	elements, ok := elementsOf(page)
	if !ok {
		return fmt.Errorf("page %d is unreadable", id)
	}
	for i, e := range elements {
		high := keys.high
		if i+1 < len(elements) {
			high = elements[i+1].key
		}
		var err error
		switch {
		case bytes.Compare(e.key, keys.low) < 0 || high != nil && bytes.Compare(e.key, high) >= 0:
			err = fmt.Errorf("page %d is out of order", id)
		case e.branch:
			err = p.check(e.child, span{e.key, high}, top)
		case e.bucket != top || e.bucket && len(e.value) < headerSize:
			err = fmt.Errorf("page %d has a misplaced entry", id)
		case e.bucket:
			err = p.checkBucket(id, e.value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// checkBucket takes a bucket's entry, which names its root page or else holds its only leaf.
func (p pages) checkBucket(id uint64, value []byte) error {
	if root := binary.NativeEndian.Uint64(value); root != 0 {
		return p.check(root, span{}, false)
	}
	leaf := value[headerSize:]
	if len(leaf) < headerSize || binary.NativeEndian.Uint16(leaf[8:]) != leafPage {
		return fmt.Errorf("page %d has a bad bucket", id)
	}
	return p.checkElements(id, leaf, span{}, false)
}

type element struct {
	key, value     []byte
	branch, bucket bool
	child          uint64
}

func elementsOf(page []byte) (elements []element, ok bool) {
	kind, count := binary.NativeEndian.Uint16(page[8:]), int(binary.NativeEndian.Uint16(page[10:]))
	if kind != leafPage && (kind != branchPage || count == 0) || headerSize*(1+count) > len(page) {
		return nil, false
	}
	for i := range count {
		rest := page[headerSize*(1+i):]
		word := func(n int) uint64 { return uint64(binary.NativeEndian.Uint32(rest[4*n:])) }
		e, at, keySize, valueSize := element{bucket: word(0)&bucketEntry != 0}, word(1), word(2), word(3)
		if kind == branchPage {
			e, at, keySize, valueSize = element{branch: true, child: binary.NativeEndian.Uint64(rest[8:])}, word(0), word(1), 0
		}
		if keySize == 0 || at+keySize+valueSize > uint64(len(rest)) {
			return nil, false
		}
		e.key, e.value = rest[at:][:keySize], rest[at+keySize:][:valueSize]
		elements = append(elements, e)
	}
	return elements, true
}
