package floor

import "encoding/binary"

// grantReader collects the fields that an off-network Granted has once for each queued request (8.2.5).
type grantReader struct {
	*Message
	ssrcs  []uint32
	places []QueueInfo
}

func (g *grantReader) setField(id fieldID, v []byte) bool {
	switch {
	case id == fieldQueuedUser:
		if len(v) > 0 {
			g.Waiting = append(g.Waiting, Waiting{User: string(v)})
		}
	case id == fieldAudioSSRC && len(v) == 6:
		g.ssrcs = append(g.ssrcs, binary.BigEndian.Uint32(v))
	case id == fieldQueueInfo && len(v) == 2:
		g.places = append(g.places, QueueInfo{v[0], v[1]})
	default:
		return g.Message.setField(id, v)
	}
	return true
}

// finish takes the first SSRC for the grantee's, if there is one more than the queue needs.
func (g *grantReader) finish() {
	if len(g.ssrcs) > len(g.Waiting) {
		g.AudioSSRC, g.ssrcs = Some(g.ssrcs[0]), g.ssrcs[1:]
	}
	for i := range g.Waiting {
		if i < len(g.ssrcs) {
			g.Waiting[i].SSRC = g.ssrcs[i]
		}
		if i < len(g.places) {
			g.Waiting[i].QueueInfo = g.places[i]
		}
	}
}

func (w *fieldWriter) waiting(queue []Waiting) {
	w.short(len(queue) > 0, fieldQueueSize, uint16(len(queue)))
	for _, q := range queue {
		w.ssrc(Some(q.SSRC))
		w.field(true, fieldQueuedUser, q.User)
		w.field(true, fieldQueueInfo, "", q.Position, q.Priority)
	}
}
