package protect

import (
	"crypto/rand"
	"encoding/binary"

	lru "github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/pion/srtp/v3"

	"github.com/talkburst/talkburst/session"
)

// EndToEndOverhead is what protection by a group key adds to a packet: the tag and the MKI.
const EndToEndOverhead = 16 + len(mki{})

const mostTalkers = 1024

// mki is drawn by each talker, and names its own key. So no server can make two talkers share one.
type mki [8]byte

// group is a client's side of voice that is protected end to end.
type group struct {
	key     session.Key
	nonce   Material
	out     *srtp.Context
	last    uint16
	talkers *lru.LRU[mki, *srtp.Context]
}

func newGroup(key session.Key, nonce Material) *group {
	talkers, _ := lru.NewLRU[mki, *srtp.Context](mostTalkers, nil) // fails only without room
	return &group{key: key, nonce: nonce, talkers: talkers}
}

func (g *group) context(id mki) *srtp.Context {
	return newContext(derive(g.key, "group", g.nonce[:], id[:]), srtp.MasterKeyIndicator(id[:]))
}

// seal draws a new key whenever the sequence number fails to rise, so that one who joins late need not know how often it has wrapped.
func (g *group) seal(buf, data []byte) []byte {
	if len(data) < 12 {
		return nil
	}
	sequence := binary.BigEndian.Uint16(data[2:])
	if g.out == nil || sequence <= g.last {
		var id mki
		_, _ = rand.Read(id[:])
		g.out = g.context(id)
	}
	g.last = sequence
	sealed, _ := g.out.EncryptRTP(buf[:0], data, nil) // nil after an error
	return sealed
}

func (g *group) open(buf, data []byte) []byte {
	if len(data) < 12+EndToEndOverhead {
		return nil
	}
	id := mki(data[len(data)-len(mki{}):])
	c, known := g.talkers.Get(id)
	if !known {
		c = g.context(id)
	}
	plain, err := c.DecryptRTP(buf[:0], data, nil)
	if err != nil {
		return nil
	}
	g.talkers.Add(id, c)
	return plain
}
