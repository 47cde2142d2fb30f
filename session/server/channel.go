package server

import (
	"cmp"
	"crypto/rand"
	"encoding/hex"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/talkburst/talkburst/floor"
	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/loop"
	"github.com/talkburst/talkburst/session/internal/media"
	"github.com/talkburst/talkburst/sip"
)

const (
	floorPortOffset = 2
	mapInterval     = 500 * time.Millisecond // T16
	mapAttempts     = 3
)

// channel sends a call's voice, Floor Taken and Floor Idle by IP multicast, to the clients that
// report that they receive it (TS 24.380 clause 10). MapGroup names the channel to each client, and
// is repeated on the channel itself, so that a client can tell whether that works. A nil one does nothing.
type channel struct {
	call    *call
	socket  *media.Multicast
	mapping floor.Channel
	timer   loop.Timer
	last    floor.Message // the latest announcement
	strict  int           // listeners who are not to be told the talker's priority
}

func (c *call) openChannel() {
	if c.group == nil || !c.group.Multicast.IsValid() || c.phase != running {
		return
	}
	to := c.group.Multicast
	local, err := c.s.mediaAddress(sip.Flow{}, to.Addr())
	var socket *media.Multicast
	if err == nil {
		socket, err = c.s.ports.NewSender(local, to, int(cmp.Or(c.s.dir().cfg.MulticastHops, 16)))
	}
	if err != nil {
		c.log.Warn("the call goes without multicast: set media.address to the interface for it", "cause", err)
		return
	}
	tmgi := make([]byte, 6) // there is no bearer for it to name, so it tells one call on the channel from the next
	_, _ = rand.Read(tmgi)
	c.channel = &channel{call: c, socket: socket, mapping: floor.Channel{
		Group: c.group.ID, TMGI: string(tmgi), Audio: to, Floor: netip.AddrPortFrom(to.Addr(), to.Port()+floorPortOffset),
	}}
	c.relay.SetChannel(socket, to, c.formats[0].PayloadType)
	c.channel.timer.Set(c.loop, mapInterval, c.channel.repeat)
}

func (ch *channel) message(t floor.Type) floor.Message {
	return floor.Message{Type: t, SSRC: ch.call.floor.ssrc, Channel: &ch.mapping}
}

func (ch *channel) send(m floor.Message) {
	if data, err := m.Marshal(); err == nil && ch.call.mayAct() { // the copies by unicast report a failure
		ch.socket.Send(session.Floor, ch.mapping.Floor, data)
	}
}

func (ch *channel) repeat() {
	ch.send(ch.message(floor.MapGroup))
	for _, l := range ch.call.legs {
		ch.offer(l)
	}
	ch.timer.Set(ch.call.loop, mapInterval, ch.repeat)
}

// offer names the channel to a client, unless that has been done often enough.
func (ch *channel) offer(l *leg) {
	if ch != nil && l.state == joined && !l.away && l.link == nil && l.protection == nil && l.mapped < mapAttempts {
		l.mapped++
		ch.call.floor.send(floorserver.Send{To: []floorserver.ID{l.id}, Message: ch.message(floor.MapGroup)})
	}
}

// announce sends one copy of a message that the machine has made for each kind of listener.
func (ch *channel) announce(m floor.Message) {
	if m.Sequence.Present && m.Sequence == ch.last.Sequence && m.Type == ch.last.Type ||
		!m.Sequence.Present && ch.last.Type == m.Type && m.AudioSSRC == ch.last.AudioSSRC {
		return
	}
	if ch.last = m; ch.call.kind != session.Broadcast {
		m.MayRequest = floor.Optional[bool]{} // it differs from member to member
	}
	if ch.strict > 0 {
		m.Priority = floor.Optional[uint8]{}
	}
	ch.send(m)
}

func (ch *channel) set(l *leg, listening bool) {
	if ch == nil || l.listening == listening {
		return
	}
	l.listening, l.mapped = listening, mapAttempts
	if l.media.SetMulticast(listening); !l.user.dialect.TellPriority && listening {
		ch.strict++
	} else if !l.user.dialect.TellPriority {
		ch.strict--
	}
}

func (ch *channel) close() {
	if ch != nil {
		ch.timer.Stop()
		ch.send(ch.message(floor.UnmapGroup))
		ch.socket.Close()
	}
}

// listeningReport moves a client to multicast or back (TS 24.379 14.2.3). One that comes
// back is told who has the floor, since it may have missed that.
func (s *Server) listeningReport(in *sip.Incoming, from device, report sip.Listening) error {
	c := s.callAt(report.Session)
	if c == nil {
		return sip.WarnNoSuchCall
	}
	c.loop.Do(func() {
		i := slices.IndexFunc(c.byUser[from.user.key], func(l *leg) bool { return l.state == joined && l.protection == nil && l.same(from) })
		if i < 0 || c.channel == nil || report.TMGI != "" && !strings.EqualFold(report.TMGI, hex.EncodeToString([]byte(c.channel.mapping.TMGI))) {
			s.refuse(in, sip.Refuse(404, "the client is in no call that has this multicast channel"))
			return
		}
		l := c.byUser[from.user.key][i]
		c.channel.set(l, report.Listening)
		if in.Respond(sip.Reply(200)); !report.Listening {
			c.floor.emit(c.floor.machine.Tell(c.loop.Now(), l.id))
		}
	})
	return nil
}
