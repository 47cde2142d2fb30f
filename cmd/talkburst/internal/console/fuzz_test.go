package console

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/talkburst/talkburst/floor/offnetwork"
)

// FuzzCommand reads a line as a command, and as each of the values that flags and accounts have.
func FuzzCommand(f *testing.F) {
	system := net.DefaultResolver
	f.Cleanup(func() { net.DefaultResolver = system })
	net.DefaultResolver = &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		return nil, errors.New("tests ask no name server")
	}}
	for _, line := range []string{
		"TLS://[::1]", "127.0.0.1:5060",
		"call private bob emergency manual", "CALL group sip:fire@x peril", "press 9", "wait 1.5 s", "alert fire 48.85, -2.35", "cancel alert fire bob",
		"cancel queue a b", "affiliate a b", "patch g", "select g", "quit", "T201=40ms", "c205 = 3", "[ff02::1]:9", "239.255.0.1", strings.Repeat("5e", 13),
	} {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, line string) {
		if words := strings.Fields(line); len(words) > 0 {
			command, err := Parse(words)
			if err == nil && command == nil || err != nil && strings.ContainsFunc(err.Error(), unicode.IsControl) {
				t.Errorf("there is no command, or the error %q is not safe to print", err)
			}
			lower := append([]string{strings.ToLower(words[0])}, words[1:]...)
			if _, lowerErr := Parse(lower); (lowerErr == nil) != (err == nil) || !slices.Equal(Named(lower), Named(words)) {
				t.Error("the letter case of the command makes a difference")
			}
		}
		if addr, err := ParseMulticast(line); err == nil && (!addr.Addr().IsMulticast() || addr.Port() == 0) {
			t.Errorf("%v was accepted", addr)
		}
		if l, err := ParseServer(t.Context(), line); err == nil && (!l.Addr.IsValid() || l.Addr.Port() == 0) {
			t.Errorf("the server %v was accepted", l)
		}
		var timers offnetwork.Timers
		if err := SetTimer(&timers, line); err == nil && timers == (offnetwork.Timers{}) {
			t.Error("the setting was accepted, and had no effect")
		}
		if _, err := ParseAKA("5ec2e7"+line, line, ""); err != nil && strings.Contains(err.Error(), "5ec2e7") {
			t.Errorf("the error shows the key: %v", err)
		}
	})
}
