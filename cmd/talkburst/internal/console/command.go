// Package console is the text interface of a user agent: its commands and its events.
package console

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/config"
	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/ua"
	"github.com/talkburst/talkburst/sip"
)

// Help lists the commands.
const Help = `call private|group|chat|broadcast URI   then emergency or peril; a private call also takes manual, force, duplex
press [PRIORITY]                        ask for the floor
release                                 give it back, or withdraw the request
position                                ask for the place in the queue
emergency, peril                        declare it in the call, and ask for the floor
alert GROUP [LATITUDE LONGITUDE]        raise an emergency alert
cancel emergency|peril [GROUP]          in the call, or from outside it
cancel alert GROUP [USER]               one's own, or as a dispatcher another's
cancel queue [USER...]                  as a dispatcher, cancel queued requests
patch GROUP, split GROUP                as a dispatcher, join or part the groups of a temporary group
preestablish                            set up a session on which calls start faster
select URI                              choose one of several calls
answer                                  accept a ringing call
hangup                                  leave, cancel or decline the call
rejoin                                  go back into the last group call
refresh                                 refresh the session now
participants                            follow who is in the call
affiliate [URI...]                      publish the whole list of groups
affiliations                            follow the affiliations
authorise                               publish the answer mode and the token
register, unregister
wait DURATION                           such as 500ms or 2s
quit                                    release the call and unregister`

// answerTimeout bounds the commands that wait for the server.
const answerTimeout = 10 * time.Second

// ErrQuit is returned by the command "quit".
var ErrQuit = errors.New("quit")

// Console carries out commands on one UA.
type Console struct {
	UA *ua.UA
	// Resolve turns what the user has typed into a URI.
	Resolve func(name string) string

	mu   sync.Mutex
	last ua.Details // of the latest group call
}

// InDomain returns a Resolve function that takes a bare name to be in the domain of the given URI.
func InDomain(uri string) func(string) string {
	own, _ := sip.ParseURI(uri)
	return func(name string) string {
		switch {
		case strings.Contains(name, ":") || name == "":
			return name
		case strings.Contains(name, "@"):
			return "sip:" + name
		}
		return "sip:" + name + "@" + own.Host
	}
}

// Note is to be told of every event.
func (c *Console) Note(e ua.Event) {
	if e.Type == ua.CallEstablished && e.Details.Kind != session.Private {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.last = e.Details
	}
}

// Command is a line that has been understood.
type Command func(context.Context, *Console) error

// onCall makes a command that needs a call.
func onCall(f func(*ua.Call) error) Command {
	return func(_ context.Context, c *Console) error {
		call := c.UA.Current()
		if call == nil {
			return errors.New("there is no call")
		}
		return f(call)
	}
}

// onServer makes a command that waits for the server.
func onServer(f func(*ua.UA, context.Context) error) Command {
	return func(ctx context.Context, c *Console) error {
		ctx, cancel := context.WithTimeout(ctx, answerTimeout)
		defer cancel()
		return f(c.UA, ctx)
	}
}

var bare = map[string]Command{
	"release":  onCall((*ua.Call).Release),
	"position": onCall((*ua.Call).AskPosition),
	"answer":   onCall((*ua.Call).Answer),
	"refresh":  onCall((*ua.Call).Refresh),
	"hangup":   onCall(func(call *ua.Call) error { call.Hangup(); return nil }),
	"participants": func(ctx context.Context, c *Console) error {
		return onCall(func(call *ua.Call) error {
			return onServer(func(_ *ua.UA, ctx context.Context) error { return call.Watch(ctx) })(ctx, c)
		})(ctx, c)
	},
	"emergency":    onCall(func(call *ua.Call) error { return call.SetUrgency(floor.Emergency) }),
	"peril":        onCall(func(call *ua.Call) error { return call.SetUrgency(floor.ImminentPeril) }),
	"preestablish": onServer((*ua.UA).PreEstablish),
	"rejoin":       rejoin,
	"register":     onServer((*ua.UA).Register),
	"unregister":   onServer((*ua.UA).Unregister),
	"authorise":    onServer((*ua.UA).Authorise),
	"affiliations": onServer((*ua.UA).WatchAffiliations),
	"quit":         func(context.Context, *Console) error { return ErrQuit },
}

var withArguments = map[string]func([]string) (Command, error){
	"call": parseCall, "press": parsePress, "wait": parseWait, "affiliate": parseAffiliate, "select": parseSelect,
	"alert": parseAlert, "cancel": parseCancel, "patch": aboutGroup("patch", (*ua.UA).Patch), "split": aboutGroup("split", (*ua.UA).Split),
}

// Names returns the first words of all commands.
func Names() []string {
	return slices.Concat(slices.Sorted(maps.Keys(withArguments)), slices.Sorted(maps.Keys(bare)))
}

// Parse reads the words of one command.
func Parse(words []string) (Command, error) {
	name := strings.ToLower(words[0])
	switch parse, command := withArguments[name], bare[name]; {
	case parse != nil:
		return parse(words[1:])
	case command == nil:
		return nil, fmt.Errorf("unknown command %q; the nearest is %q", words[0], config.Nearest(name, Names()))
	case len(words) > 1:
		return nil, fmt.Errorf("%s takes no argument", name)
	default:
		return command, nil
	}
}

// Do carries out one line. An empty one, or a comment that begins with #, does nothing.
func (c *Console) Do(ctx context.Context, line string) error {
	words := strings.Fields(strings.TrimPrefix(line, "\ufeff"))
	if i := slices.IndexFunc(words, func(w string) bool { return w[0] == '#' }); i >= 0 {
		words = words[:i]
	}
	if len(words) == 0 {
		return nil
	}
	command, err := Parse(words)
	if err != nil {
		return err
	}
	return command(ctx, c)
}

var kinds = map[string]session.Kind{
	"private": session.Private, "group": session.Prearranged, "prearranged": session.Prearranged, "chat": session.Chat, "broadcast": session.Broadcast,
}

func parseCall(args []string) (Command, error) {
	if len(args) < 2 || kinds[strings.ToLower(args[0])] == "" {
		return nil, errors.New("write: call private|group|chat|broadcast URI")
	}
	d := ua.Dial{Kind: kinds[strings.ToLower(args[0])]}
	options := map[string]*bool{"manual": &d.ManualAnswer, "force": &d.ForceAnswer, "duplex": &d.NoFloorControl}
	for _, word := range args[2:] {
		switch option, urgency := options[strings.ToLower(word)], urgencies[strings.ToLower(word)]; {
		case urgency != floor.Normal && d.Urgency == floor.Normal:
			d.Urgency = urgency
		case option == nil || d.Kind != session.Private:
			return nil, fmt.Errorf("unexpected %q: a call takes one of emergency and peril, and only a private one manual, force or duplex", word)
		default:
			*option = true
		}
	}
	return func(_ context.Context, c *Console) error {
		d := d
		d.Target = c.Resolve(args[1])
		_, err := c.UA.Call(d)
		return err
	}, nil
}

func parseSelect(args []string) (Command, error) {
	if len(args) != 1 {
		return nil, errors.New("write: select URI, with the call's group or other user")
	}
	return func(_ context.Context, c *Console) error {
		for _, call := range c.UA.Calls() {
			if sip.Identity(call.Details().Target) == sip.Identity(c.Resolve(args[0])) {
				return call.Select()
			}
		}
		return fmt.Errorf("there is no call with %s", args[0])
	}, nil
}

func rejoin(_ context.Context, c *Console) error {
	c.mu.Lock()
	last := c.last
	c.mu.Unlock()
	if last.Target == "" {
		return errors.New("there has been no group call to rejoin")
	}
	_, err := c.UA.Call(ua.Dial{Kind: last.Kind, Target: last.Target, Session: last.Session})
	return err
}

func parsePress(args []string) (Command, error) {
	priority, err := strconv.ParseUint("0"+strings.Join(args, " "), 10, 8)
	if err != nil {
		return nil, fmt.Errorf("the priority %q is not a number from 0 to 255", strings.Join(args, " "))
	}
	return onCall(func(call *ua.Call) error { return call.Press(uint8(priority)) }), nil
}

// ParseDuration reads a time such as 500ms.
func ParseDuration(text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 {
		return 0, fmt.Errorf("%q is not a time with a unit, such as 500ms or 2s", text)
	}
	return d, nil
}

func parseWait(args []string) (Command, error) {
	d, err := ParseDuration(strings.Join(args, ""))
	return func(ctx context.Context, _ *Console) error {
		select {
		case <-time.After(d):
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}, err
}

func parseAffiliate(args []string) (Command, error) {
	return func(ctx context.Context, c *Console) error {
		return onServer(func(u *ua.UA, ctx context.Context) error { return u.Affiliate(ctx, c.resolveAll(args)...) })(ctx, c)
	}, nil
}

func (c *Console) resolveAll(names []string) (uris []string) {
	for _, name := range names {
		uris = append(uris, c.Resolve(name))
	}
	return uris
}

// Named returns the places of those words of a command that are users or groups.
func Named(words []string) (places []int) {
	first, last := 1, 1
	switch strings.ToLower(words[0]) {
	case "call":
		first, last = 2, 2
	case "affiliate":
		last = len(words)
	case "cancel":
		first, last = 2, len(words)
	case "alert", "patch", "split", "select":
	default:
		return nil
	}
	for i := first; i <= last && i < len(words); i++ {
		places = append(places, i)
	}
	return places
}
