package spool

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
)

// disk takes room octets, and blocks while stuck is open.
type disk struct {
	text  strings.Builder
	room  int
	stuck chan struct{}
}

func (d *disk) Write(p []byte) (int, error) {
	if d.stuck != nil {
		<-d.stuck
	}
	n, _ := d.text.Write(p[:min(len(p), d.room)])
	if d.room -= n; n < len(p) {
		return n, errors.New("no space left")
	}
	return n, nil
}

func gap(n int) []byte { return fmt.Appendln(nil, n, "lost") }

func TestAFullDiskLeavesWholeLinesAndSaysWhatIsMissing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := &disk{room: 6}
		w := New(d, gap)
		for _, line := range []string{"one\n", "two\n", "three\n", "four\n"} {
			if line == "four\n" {
				d.room = 100
			}
			_, _ = w.Write([]byte(line))
			synctest.Wait()
		}
		if w.Close(); d.text.String() != "one\ntw\n2 lost\nfour\n" || w.Lost() != 2 {
			t.Errorf("%d are lost, and the disk has %q", w.Lost(), d.text.String())
		}
	})
}

func TestAStuckDestinationBlocksNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := &disk{room: 1 << 30, stuck: make(chan struct{})}
		w, line := New(d, gap), []byte(strings.Repeat("x", 1<<20-1)+"\n")
		for range 8 {
			_, _ = w.Write(line)
			synctest.Wait()
		}
		close(d.stuck)
		if w.Close(); d.text.Len() != 5<<20+len("3 lost\n") || !strings.HasSuffix(d.text.String(), "x\n3 lost\n") {
			t.Errorf("%d octets were written, and %d lines lost", d.text.Len(), w.Lost())
		}
	})
}
