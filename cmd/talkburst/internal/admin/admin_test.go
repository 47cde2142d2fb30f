package admin

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/talkburst/talkburst/session/server"
)

func TestEveryRouteIsDescribed(t *testing.T) {
	described, err := openapi3.NewLoader().LoadFromData(description)
	if err != nil {
		t.Fatal(err)
	}
	routes := (&Admin{metrics: newMetrics("")}).routes()
	if len(routes) != described.Paths.Len() {
		t.Errorf("there are %d routes, and %d are described", len(routes), described.Paths.Len())
	}
	for path, handlers := range routes {
		item := described.Paths.Value(path)
		if item == nil || !slices.Equal(slices.Sorted(maps.Keys(handlers)), slices.Sorted(maps.Keys(item.Operations()))) {
			t.Errorf("%s is not as described", path)
		}
	}
}

func TestASlowViewerIsDismissedAndHoldsUpNobody(t *testing.T) {
	f := newFeed(newMetrics(""), new(record))
	defer f.close()
	slow, quick := f.watch(), f.watch()
	for range 2 * mostUnsent {
		f.add(server.Event{Type: server.FloorGranted})
		if f.flush(); !strings.Contains(string(<-quick), "floor_granted") {
			t.Fatal("the quick viewer has missed an event")
		}
	}
	got := 0
	for range slow {
		got++
	}
	if got != mostUnsent {
		t.Errorf("the slow viewer got %d batches", got)
	}
}

func TestEventsBeyondTheLimitAreCounted(t *testing.T) {
	f := newFeed(newMetrics(""), new(record))
	defer f.close()
	viewer := f.watch()
	f.handing.Lock() // as if its goroutine did not get to run
	for range mostPending + 3 {
		f.add(server.Event{Type: server.Registered})
	}
	f.handing.Unlock()
	if text := string(<-viewer); !strings.HasSuffix(text, `"event":"events_lost","urgency":"normal","count":3}`+"\n\n") {
		t.Errorf("the batch ends in %q", text[len(text)-100:])
	}
}
