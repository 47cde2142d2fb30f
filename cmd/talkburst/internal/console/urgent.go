package console

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session/ua"
	"github.com/talkburst/talkburst/sip"
)

var urgencies = map[string]floor.Urgency{"emergency": floor.Emergency, "peril": floor.ImminentPeril, "imminent_peril": floor.ImminentPeril}

// toGroup makes a command that sends a request about a group, and waits for the answer.
func toGroup(name string, f func(*ua.UA, context.Context, string) error) Command {
	return func(ctx context.Context, c *Console) error {
		return onServer(func(u *ua.UA, ctx context.Context) error { return f(u, ctx, c.Resolve(name)) })(ctx, c)
	}
}

func aboutGroup(verb string, f func(*ua.UA, context.Context, string) error) func([]string) (Command, error) {
	return func(args []string) (Command, error) {
		if len(args) != 1 {
			return nil, fmt.Errorf("write: %s GROUP", verb)
		}
		return toGroup(args[0], f), nil
	}
}

func parseAlert(args []string) (Command, error) {
	where := sip.Location{Known: len(args) == 3}
	if len(args) != 1 && !where.Known {
		return nil, errors.New("write: alert GROUP [LATITUDE LONGITUDE]")
	}
	if where.Known {
		north, northErr := strconv.ParseFloat(strings.TrimSuffix(args[1], ","), 64)
		east, eastErr := strconv.ParseFloat(args[2], 64)
		if inRange := math.Abs(north) <= 90 && math.Abs(east) <= 180; northErr != nil || eastErr != nil || !inRange {
			return nil, fmt.Errorf("%q is not a latitude and a longitude in degrees, such as 48.85 -2.35", strings.Join(args[1:], " "))
		}
		where.Latitude, where.Longitude = north, east
	}
	return toGroup(args[0], func(u *ua.UA, ctx context.Context, group string) error { return u.Alert(ctx, group, where) }), nil
}

func parseCancel(args []string) (Command, error) {
	var what string
	if len(args) > 0 {
		what, args = strings.ToLower(args[0]), args[1:]
	}
	switch urgency := urgencies[what]; {
	case what == "queue":
		return func(ctx context.Context, c *Console) error {
			return onCall(func(call *ua.Call) error { return call.CancelQueued(c.resolveAll(args)...) })(ctx, c)
		}, nil
	case what == "alert" && (len(args) == 1 || len(args) == 2):
		return func(ctx context.Context, c *Console) error {
			whose := strings.Join(c.resolveAll(args[1:]), "")
			return toGroup(args[0], func(u *ua.UA, ctx context.Context, group string) error { return u.CancelAlert(ctx, group, whose) })(ctx, c)
		}, nil
	case urgency != floor.Normal && len(args) == 1:
		return toGroup(args[0], func(u *ua.UA, ctx context.Context, group string) error { return u.CancelUrgency(ctx, group, urgency) }), nil
	case urgency != floor.Normal && len(args) == 0:
		return onCall(func(call *ua.Call) error {
			if state := call.Details().Urgency; state != urgency {
				return fmt.Errorf("the call's urgency is %v", state)
			}
			return call.SetUrgency(floor.Normal)
		}), nil
	}
	return nil, errors.New("write: cancel emergency|peril [GROUP], cancel alert GROUP [USER], or cancel queue [USER...]")
}
