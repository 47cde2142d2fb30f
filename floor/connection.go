package floor

import "encoding/binary"

// The fields of MCPC (8.3.3).
const (
	fieldStreams fieldID = 0
	fieldSession fieldID = 1
	fieldWarning fieldID = 2
	fieldGroup   fieldID = 3
	fieldCaller  fieldID = 5
	fieldReason  fieldID = 6
)

func (c *Connection) setField(id fieldID, v []byte) bool {
	switch {
	case id == fieldSession && len(v) > 0:
		c.Kind, c.Session = SessionKind(v[0]), string(v[1:])
	case id == fieldWarning:
		c.Warning = string(v)
	case id == fieldGroup:
		c.Group = string(v)
	case id == fieldCaller:
		c.Caller = string(v)
	case id == fieldReason && len(v) == 2:
		c.Reason = Some(Reason(binary.BigEndian.Uint16(v)))
	default:
		return false
	}
	return true
}

func (c *Connection) write(w *fieldWriter, t Type) {
	w.field(c.Session != "" || c.Kind != SessionNone, fieldSession, c.Session, byte(c.Kind))
	w.field(c.Group != "", fieldGroup, c.Group)
	w.field(t == Connect, fieldStreams, "", 1, 2) // the speech is the first m= line, and floor control the second
	w.field(c.Warning != "", fieldWarning, c.Warning)
	w.field(c.Caller != "", fieldCaller, c.Caller)
	w.short(c.Reason.Present, fieldReason, uint16(c.Reason.Value))
}
