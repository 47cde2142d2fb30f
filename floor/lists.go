package floor

import (
	"encoding/binary"
	"slices"
)

// parse counts the padding of the participant type as part of the field (8.2.3.13).
func (t *Track) parse(v []byte) bool {
	if len(v) < 2 {
		return false
	}
	start := 2 + padded(int(v[1]))
	if len(v) < start+4 || (len(v)-start)%4 != 0 {
		return false
	}
	*t = Track{Queueing: v[0] == 1, ParticipantType: string(v[2 : 2+int(v[1])]), References: words(v[start:])}
	return true
}

func (w *fieldWriter) track(t Track) {
	if !t.Present() {
		return
	}
	v := append([]byte{0, byte(len(t.ParticipantType))}, t.ParticipantType...)
	if v = append(v, make([]byte, 2+padded(len(t.ParticipantType))-len(v))...); t.Queueing {
		v[0] = 1
	}
	w.field(true, fieldTrack, "", appendWords(v, t.References)...)
}

func words(v []byte) (all []uint32) {
	for word := range slices.Chunk(v, 4) {
		all = append(all, binary.BigEndian.Uint32(word))
	}
	return all
}

func appendWords(v []byte, all []uint32) []byte {
	for _, word := range all {
		v = binary.BigEndian.AppendUint32(v, word)
	}
	return v
}

// parseURIs reads a count, and then each URI after its length (8.2.3.17).
func parseURIs(into *[]string, v []byte) bool {
	if len(v) == 0 {
		return false
	}
	var uris []string
	for count, rest := int(v[0]), v[1:]; len(uris) < count; rest = rest[1+int(rest[0]):] {
		if len(rest) == 0 || len(rest) <= int(rest[0]) {
			return false
		}
		uris = append(uris, string(rest[1:1+int(rest[0])]))
	}
	*into = uris
	return true
}

func (w *fieldWriter) uris(id fieldID, uris []string) {
	if len(uris) == 0 {
		return
	}
	v := []byte{byte(len(uris))}
	for _, uri := range uris {
		v = append(append(v, byte(len(uri))), uri...)
	}
	w.field(true, id, "", v...)
}

// Listable reports whether one field can carry all the URIs.
func Listable(uris []string) bool {
	size := 1
	for _, uri := range uris {
		size += 1 + len(uri)
	}
	return size <= 0xff
}

// parseSSRCs takes one spare octet after the count or two, since implementations differ (8.2.3.18).
func parseSSRCs(into *[]uint32, v []byte) bool {
	if len(v) < 2 {
		return false
	}
	start := len(v) - 4*int(v[0])
	if start != 2 && start != 3 || len(v) > 0xff {
		return false
	}
	*into = words(v[start:])
	return true
}

// lacksLength recognises a third layout of that list, in which the count stands in place of the length.
func lacksLength(field []byte) bool {
	return fieldID(field[0]) == fieldSSRCs && len(field) >= 4+4*int(field[1]) && field[2] == 0 && field[3] == 0
}

func (w *fieldWriter) ssrcs(all []uint32) {
	if len(all) > 0 {
		w.field(true, fieldSSRCs, "", appendWords([]byte{byte(len(all)), 0}, all)...)
	}
}
