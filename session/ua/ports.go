package ua

import (
	"fmt"
	"net/netip"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/media"
	"github.com/talkburst/talkburst/session/internal/negotiate"
)

// openPorts gives a call a voice port, and a floor port of its own unless the UA may be in several calls.
func (c *Call) openPorts() (err error) {
	u, ip := c.ua, c.ua.flow.Local.Addr()
	switch c.origin = new(negotiate.Origin); {
	case u.cfg.MaxCalls == 1:
		c.ports.Floor, err = u.ports.Serve(session.Floor, ip, u.onLoop(c.onFloor))
	case u.floorPort == nil:
		u.floorPort, err = u.ports.Serve(session.Floor, ip, u.onLoop(u.onSharedFloor))
		fallthrough
	default:
		c.ports.Floor, c.offer.FloorSSRC = u.floorPort, c.floorSSRC
	}
	if err == nil {
		c.ports.Audio, err = u.ports.Serve(session.RTP, ip, c.onAudio)
	}
	if err != nil {
		c.closePorts()
		return fmt.Errorf("cannot open media ports: %w", err)
	}
	return nil
}

func (c *Call) closePorts() {
	if c.ride != nil {
		c.alight()
		return
	}
	if c.ports.Audio != nil {
		c.ports.Audio.Close()
	}
	if c.ports.Floor != nil && c.ports.Floor != c.ua.floorPort {
		c.ports.Floor.Close()
	}
}

// way returns the socket and the address for voice or floor control. Off-network the socket is nil.
func (c *Call) way(p session.Protocol) (*media.Socket, netip.AddrPort) {
	if p == session.RTP {
		return c.ports.Audio, c.remote.Audio.Addr
	}
	return c.ports.Floor, c.remote.Floor.Addr
}

func (c *Call) transmit(p session.Protocol, data []byte) {
	if p == session.RTP {
		data = c.protection.SealVoice(nil, data)
	} else {
		data = c.protection.SealFloor(data)
	}
	if socket, to := c.way(p); c.air != nil {
		c.ua.radio.sender.Send(p, to, data)
	} else if data != nil {
		socket.Send(to, data)
	}
}

// onLoop returns the reader of a socket, which hands each datagram over on the loop.
func (u *UA) onLoop(handle func(netip.AddrPort, []byte)) func(netip.AddrPort, []byte) {
	return func(from netip.AddrPort, data []byte) { u.loop.Sync(func() { handle(from, data) }) }
}

// readFloor is onLoop for clear floor messages.
func (u *UA) readFloor(handle func(netip.AddrPort, []floor.Message)) func(netip.AddrPort, []byte) {
	return u.onLoop(func(from netip.AddrPort, data []byte) { handle(from, u.parseFloor(from, data)) })
}

func (u *UA) parseFloor(from netip.AddrPort, data []byte) []floor.Message {
	messages, err := floor.Parse(data)
	if err != nil {
		u.cfg.Logger.Debug("floor message dropped", "from", from, "error", err)
	}
	return messages
}

func (u *UA) onSharedFloor(from netip.AddrPort, data []byte) {
	for _, packet := range media.Split(data) {
		u.routeFloor(from, packet)
	}
}

// routeFloor finds a packet's call by the SSRC in its header (TS 24.380 4.3.3.1). Failing that, it is
// for the calls whose server has not taken up mc_floor_ssrc, or may yet not, and they go by its source.
func (u *UA) routeFloor(from netip.AddrPort, data []byte) {
	var others []*Call
	for _, c := range u.live {
		if c.floorSSRC == media.HeaderSSRC(data) {
			others = []*Call{c}
			break
		}
		if c.ride == nil && c.remote.Floor.Params.FloorSSRC == 0 {
			others = append(others, c)
		}
	}
	for _, c := range others {
		c.onFloor(from, data)
	}
}
