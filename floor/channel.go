package floor

import (
	"encoding/binary"
	"net/netip"
)

// The fields of MCMC (8.4.3).
const (
	fieldSubchannel   fieldID = 0
	fieldTMGI         fieldID = 1
	fieldChannelGroup fieldID = 2
	fieldEarlyGroup   fieldID = 3 // where one client has it
)

func (c *Channel) setField(id fieldID, v []byte) bool {
	switch {
	case id == fieldSubchannel:
		return c.parseSubchannel(v)
	case id == fieldTMGI:
		c.TMGI = string(v)
	case id == fieldChannelGroup || id == fieldEarlyGroup && c.Group == "":
		c.Group = string(v)
	}
	return true
}

// parseSubchannel reads two m= line numbers, the IP version, the floor port unless its line is 0,
// the voice port and the address (8.4.3.3).
func (c *Channel) parseSubchannel(v []byte) bool {
	start := 6
	if len(v) > 0 && v[0]&0x0f != 0 {
		start = 10
	}
	if len(v) < start {
		return false
	}
	ip, ok := netip.AddrFromSlice(v[start:])
	if !ok {
		return false
	}
	c.Audio, c.Floor = netip.AddrPortFrom(ip, binary.BigEndian.Uint16(v[start-2:])), netip.AddrPort{}
	if start == 10 {
		c.Floor = netip.AddrPortFrom(ip, binary.BigEndian.Uint16(v[4:]))
	}
	return true
}

func (c *Channel) write(w *fieldWriter) {
	w.field(c.Group != "", fieldChannelGroup, c.Group)
	w.field(c.TMGI != "", fieldTMGI, c.TMGI)
	v := []byte{0x10, 0}
	if c.Audio.Addr().Is6() {
		v[1] = 0x10
	}
	if c.Floor.IsValid() {
		v[0] |= 2
		v = binary.BigEndian.AppendUint32(v, uint32(c.Floor.Port()))
	}
	v = binary.BigEndian.AppendUint32(v, uint32(c.Audio.Port()))
	w.field(c.Audio.IsValid(), fieldSubchannel, "", append(v, c.Audio.Addr().AsSlice()...)...)
}
