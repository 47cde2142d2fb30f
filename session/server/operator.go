package server

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

// The errors that an operator's actions wrap. Any other is a mistake in the arguments.
var (
	ErrNotFound = errors.New("not found")
	// ErrConflict is for what cannot be done in the present state.
	ErrConflict = errors.New("not possible now")
)

// inCall runs f on the loop of a call that has not ended.
func (s *Server) inCall(id string, f func(*call) error) error {
	s.mu.Lock()
	c := s.calls[id]
	s.mu.Unlock()
	err := fmt.Errorf("%w: there is no call %s", ErrNotFound, id)
	if c != nil {
		c.loop.Sync(func() {
			if c.live() {
				err = f(c)
			}
		})
	}
	return err
}

// EndCall releases a call.
func (s *Server) EndCall(id string) error {
	_, err := s.command(context.Background(), unitIn(id), order{Do: endCall, ID: id})
	return err
}

// RemoveParticipant releases a user's clients from a call. They may join again.
func (s *Server) RemoveParticipant(id, user string) error {
	_, err := s.command(context.Background(), unitIn(id), order{Do: removeUser, ID: id, User: user})
	return err
}

// RevokeFloor tells a user to stop talking, or every talker if user is empty.
func (s *Server) RevokeFloor(id, user string) error {
	_, err := s.command(context.Background(), unitIn(id), order{Do: revokeFloor, ID: id, User: user})
	return err
}

func (c *call) remove(user string) error {
	legs := slices.Clone(c.byUser[sip.Identity(user)])
	if len(legs) == 0 {
		return fmt.Errorf("%w: %s is not in the call", ErrNotFound, user)
	}
	c.log.Info("an operator removes a participant", "user", legs[0].user.ID)
	for _, l := range legs {
		l.release(sip.Refuse(480, "an operator has removed the user"))
	}
	return nil
}

func (c *call) revoke(user string) error {
	switch {
	case c.floor == nil:
		return fmt.Errorf("%w: the call has no floor control", ErrConflict)
	case c.floor.controlling() == nil:
		return fmt.Errorf("%w: the call of %s has the floor, so revoke it there", ErrConflict, c.floor.upstream.user.ID)
	}
	m := c.floor.controlling()
	talkers := slices.DeleteFunc(m.Holders(), func(t floorserver.Standing) bool { return user != "" && sip.Identity(t.User) != sip.Identity(user) })
	if len(talkers) == 0 {
		return fmt.Errorf("%w: %s", ErrConflict, map[bool]string{true: "nobody has the floor", false: user + " does not have the floor"}[user == ""])
	}
	for _, t := range talkers {
		c.log.Info("an operator revokes the floor", "user", t.User)
		c.floor.handle(func(now time.Time) floorserver.Output { return m.Revoke(now, t.SSRC) })
	}
	return nil
}

// Patch joins groups until Split, and returns the temporary group's call once that runs. Without
// constituents, id is a temporary group of the Config. With them it names a new one, and may be empty.
func (s *Server) Patch(ctx context.Context, id string, constituents ...string) (CallStatus, error) {
	g, err := s.dir().temporaryGroup(id, constituents)
	if err != nil {
		return CallStatus{}, err
	}
	for _, c := range s.Calls() {
		own := sip.Identity(c.Group) == g.key
		if own && g.adHoc {
			return CallStatus{}, fmt.Errorf("%w: %s is in use", ErrConflict, g.ID)
		}
		for _, k := range g.Constituents {
			if key := sip.Identity(k); !own && names(c.Constituents, key) || sip.Identity(c.Group) == key && c.PatchedInto != "" && sip.Identity(c.PatchedInto) != g.key {
				return CallStatus{}, fmt.Errorf("%w: %s is patched into %s", ErrConflict, k, cmp.Or(c.PatchedInto, c.Group))
			}
		}
	}
	o, err := s.command(ctx, unitOf(g), order{Do: patchGroups, ID: g.ID, Constituents: constituents})
	return o.Call, err
}

func (s *Server) patch(ctx context.Context, id string, constituents []string) (CallStatus, error) {
	g, err := s.dir().temporaryGroup(id, constituents)
	if err != nil {
		return CallStatus{}, err
	}
	type outcome struct {
		CallStatus
		err error
	}
	done := make(chan outcome, 1)
	finish := func(c *call, err error) {
		if err != nil {
			done <- outcome{err: fmt.Errorf("%w: %s", ErrConflict, cmp.Or(sip.RefusalOf(err).Text, err.Error()))}
		} else {
			done <- outcome{CallStatus: c.fullStatus()}
		}
	}
	s.patchHere(g, "an operator", finish)
	select {
	case o := <-done:
		return o.CallStatus, o.err
	case <-ctx.Done():
		return CallStatus{}, ctx.Err()
	}
}

func (d *directory) temporaryGroup(id string, constituents []string) (*group, error) {
	if len(constituents) == 0 {
		if g := d.groups[sip.Identity(id)]; g != nil && g.constituents != nil {
			return g, nil
		} else if id == "" {
			return nil, errors.New("name a temporary group, or the groups to patch")
		}
		return nil, fmt.Errorf("%w: there is no temporary group %s", ErrNotFound, id)
	}
	id = cmp.Or(id, "sip:patch-"+strings.ToLower(rand.Text()[:6])+"@"+d.psi.Host)
	c := &checker{taken: map[string]string{}}
	g := &group{
		Group: Group{ID: id, Kind: session.Prearranged, Protection: Optional, Floor: d.cfg.Floor, Constituents: slices.Clone(constituents)},
		key:   c.claim("patch.group", id, "", "sip").Identity(), members: map[string]Member{}, adHoc: true,
	}
	if d.users[g.key] != nil || d.groups[g.key] != nil || d.peers[g.key] != nil || d.hosts[g.key] != nil {
		return nil, fmt.Errorf("%w: %s is in use", ErrConflict, id)
	}
	for _, k := range constituents {
		if local := d.groups[sip.Identity(k)]; local != nil && local.Protection != Optional {
			g.Protection = Required
		}
	}
	d.addConstituents(c, "patch", g)
	return g, errors.Join(c.errs...)
}

// Split ends the call of a temporary group. Its constituents go on alone.
func (s *Server) Split(id string) error {
	_, err := s.command(context.Background(), unitOf(&group{key: sip.Identity(id)}), order{Do: splitGroups, ID: id})
	return err
}

func (s *Server) split(id string) error {
	err := fmt.Errorf("%w: no groups are patched into %s", ErrNotFound, id)
	if c := s.callOf(&group{key: sip.Identity(id)}); c != nil {
		c.loop.Sync(func() {
			if c.live() && c.temporary() {
				c.end("an operator has split the groups", nil)
				err = nil
			}
		})
	}
	return err
}
