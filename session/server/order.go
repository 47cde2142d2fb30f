package server

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/talkburst/talkburst/sip"
)

const (
	listTimeout  = 500 * time.Millisecond
	orderTimeout = 5 * time.Second
)

type verb string

const (
	listCalls    verb = "calls"
	listGroups   verb = "groups"
	showCall     verb = "call"
	showMessages verb = "messages"
	endCall      verb = "end"
	removeUser   verb = "remove"
	revokeFloor  verb = "revoke"
	patchGroups  verb = "patch"
	splitGroups  verb = "split"
	hasArrived   verb = "arrived"
)

// order is an operator's question or action, in a form that can go to the node that owns its subject.
type order struct {
	Do           verb     `json:"do"`
	ID           string   `json:"id,omitempty"`
	User         string   `json:"user,omitempty"`
	Constituents []string `json:"constituents,omitempty"`
}

type outcome struct {
	Call     CallStatus    `json:"call,omitzero"`
	Calls    []CallStatus  `json:"calls,omitempty"`
	Groups   []GroupStatus `json:"groups,omitempty"`
	Messages []Message     `json:"messages,omitempty"`
	Arrived  bool          `json:"arrived,omitempty"`
	Error    string        `json:"error,omitempty"`
}

// command carries an order out wherever the unit is.
func (s *Server) command(ctx context.Context, unit string, o order) (outcome, error) {
	if s.fleet != nil {
		switch node, moving := s.fleet.node.Locate(unit); {
		case moving:
			return outcome{}, fmt.Errorf("%w: the call is moving to another node", ErrConflict)
		case node != "" && node != s.fleet.name():
			ctx, cancel := context.WithTimeout(ctx, orderTimeout)
			defer cancel()
			return s.fleet.ask(ctx, node, o)
		}
	}
	return s.carryOut(ctx, o)
}

func (s *Server) carryOut(ctx context.Context, o order) (out outcome, err error) {
	var past *history
	switch o.Do {
	case listCalls:
		out.Calls = s.ownCalls()
	case listGroups:
		out.Groups = slices.DeleteFunc(s.ownGroups(), GroupStatus.quiet)
	case patchGroups:
		out.Call, err = s.patch(ctx, o.ID, o.Constituents)
	case splitGroups:
		err = s.split(o.ID)
	default:
		err = s.inCall(o.ID, func(c *call) error {
			switch o.Do {
			case showCall:
				out.Call = c.fullStatus()
			case hasArrived:
				out.Arrived = c.hasArrived()
			case showMessages:
				past = c.history
			case endCall:
				const why = "an operator has ended it"
				c.end(why, sip.Refuse(480, why))
			case removeUser:
				return c.remove(o.User)
			case revokeFloor:
				return c.revoke(o.User)
			default:
				return fmt.Errorf("%w: node %s is too old for that", ErrConflict, s.fleet.name())
			}
			return nil
		})
	}
	out.Messages = past.messages()
	return out, err
}

// Answer carries out another node's order.
func (f *fleet) Answer(body []byte) []byte {
	ctx, cancel := context.WithTimeout(context.Background(), orderTimeout)
	defer cancel()
	var o order
	var out outcome
	err := json.Unmarshal(body, &o)
	if err == nil {
		out, err = f.s.carryOut(ctx, o)
	}
	if err != nil {
		out.Error = err.Error()
	}
	return encode(out)
}

func (f *fleet) ask(ctx context.Context, node string, o order) (out outcome, err error) {
	body, err := f.node.Ask(ctx, node, encode(o))
	if err == nil {
		err = json.Unmarshal(body, &out)
	}
	if err != nil {
		return out, fmt.Errorf("%w: %w", ErrConflict, err)
	}
	for _, kind := range [...]error{ErrNotFound, ErrConflict} {
		if rest, ok := strings.CutPrefix(out.Error, kind.Error()); ok {
			return out, fmt.Errorf("%w%s", kind, rest)
		}
	}
	if out.Error != "" {
		err = errors.New(out.Error)
	}
	return out, err
}

// askAll returns the outcomes at the other nodes, each of which is empty if its node has not answered.
func (f *fleet) askAll(o order) []outcome {
	if f == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), listTimeout)
	defer cancel()
	nodes := slices.DeleteFunc(f.node.Members(), func(node string) bool { return node == f.name() })
	outcomes := make([]outcome, len(nodes))
	var asking sync.WaitGroup
	for i, node := range nodes {
		asking.Go(func() { outcomes[i], _ = f.ask(ctx, node, o) })
	}
	asking.Wait()
	return outcomes
}
