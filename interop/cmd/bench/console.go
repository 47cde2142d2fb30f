//go:build linux

package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"
)

const token = "bench"

// watch makes a console's requests until stop is called: the stream of events, and three lists a second.
// The browser itself is left out, since it would be on another machine.
func watch(api string) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	get := func(path string) {
		r := must(http.NewRequestWithContext(ctx, http.MethodGet, api+path, nil))
		r.Header.Set("Authorization", "Bearer "+token)
		response, err := http.DefaultClient.Do(r)
		if err == nil {
			if response.StatusCode != http.StatusOK {
				panic(fmt.Sprint(path, " gives ", response.Status))
			}
			_, err = io.Copy(io.Discard, response.Body)
			check(response.Body.Close())
		}
		if ctx.Err() == nil {
			check(err)
		}
	}
	var viewers sync.WaitGroup
	viewers.Go(func() {
		for ctx.Err() == nil {
			get("events")
		}
	})
	viewers.Go(func() {
		for tick := time.Tick(time.Second); ctx.Err() == nil; <-tick {
			get("calls?brief=true")
			get("groups?brief=true")
			get("status")
		}
	})
	return func() {
		cancel()
		viewers.Wait()
	}
}
