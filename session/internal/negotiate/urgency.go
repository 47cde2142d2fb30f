package negotiate

import (
	"cmp"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

// Declare sets the indicators that take a call from one state to another.
func Declare(info *sip.Info, from, to floor.Urgency) *sip.Info {
	if from == floor.Emergency || to == floor.Emergency {
		info.Emergency = sip.FlagOf(to == floor.Emergency)
	}
	if to == floor.ImminentPeril || from == floor.ImminentPeril && to == floor.Normal {
		info.ImminentPeril = sip.FlagOf(to == floor.ImminentPeril)
	}
	return info
}

// Urgency returns the state that a server's indicators leave a call in. info may be nil.
func Urgency(info *sip.Info, before floor.Urgency) floor.Urgency {
	switch {
	case info == nil:
		return before
	case info.Emergency == sip.True, before == floor.Emergency && info.Emergency == sip.Absent:
		return floor.Emergency
	case info.ImminentPeril == sip.True, before == floor.ImminentPeril && info.ImminentPeril == sip.Absent:
		return floor.ImminentPeril
	}
	return floor.Normal
}

// ResourcePriority returns the value for a state.
func ResourcePriority(p session.ResourcePriority, u floor.Urgency) string {
	return [...]string{cmp.Or(p.Normal, "mcpttp.0"), cmp.Or(p.ImminentPeril, "mcpttp.14"), cmp.Or(p.Emergency, "mcpttp.15")}[u]
}
