package sdp

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

const floorFormat = "MCPTT"

// Queueing holds the spellings of the queueing parameter that are present. Zero means no queueing.
type Queueing uint8

// The spellings. An offer may carry both.
const (
	QueueingPublished Queueing = 1 << iota // mc_queueing
	QueueingDraft                          // mc_queuing
)

// FloorParams are the parameters of the a=fmtp:MCPTT line (12.1.2).
type FloorParams struct {
	Queueing Queueing
	// Priority is mc_priority, the highest priority that may be requested. 0 is absent.
	Priority uint8
	// Granted is mc_granted. In an offer it says that the answer may carry a grant; in an answer it is the grant.
	Granted bool
	// ImplicitRequest is mc_implicit_request: in an offer the request, in an answer its acceptance.
	ImplicitRequest bool
	// SSRC is mc_ssrc, the SSRC that an answer assigns to the offerer's RTP. 0 is absent.
	SSRC uint32
	// FloorSSRC is mc_floor_ssrc: the SSRC that floor messages to this side must have in their header,
	// so that several calls can share its port. 0 is absent.
	FloorSSRC uint32
}

// Within returns p without whatever the offer lacked, and with the lower of the two priorities.
// It turns what an answerer is willing to do into its answer (14.3.1), and tells an offerer
// what is in force after an answer that says too much (14.4).
func (p FloorParams) Within(offer FloorParams) FloorParams {
	if p.Queueing != 0 {
		p.Queueing = offer.Queueing
	}
	p.Priority = min(p.Priority, offer.Priority)
	p.Granted = p.Granted && offer.Granted
	p.ImplicitRequest = p.ImplicitRequest && offer.ImplicitRequest
	if offer.FloorSSRC == 0 {
		p.FloorSSRC = 0
	}
	return p
}

func (p FloorParams) list() []string {
	var params []string
	add := func(present bool, text string) {
		if present {
			params = append(params, text)
		}
	}
	add(p.Queueing&QueueingPublished != 0, "mc_queueing")
	add(p.Queueing&QueueingDraft != 0, "mc_queuing")
	add(p.Priority != 0, "mc_priority="+strconv.Itoa(int(p.Priority)))
	add(p.Granted, "mc_granted")
	add(p.ImplicitRequest, "mc_implicit_request")
	add(p.SSRC != 0, "mc_ssrc="+strconv.FormatUint(uint64(p.SSRC), 10))
	add(p.FloorSSRC != 0, "mc_floor_ssrc="+strconv.FormatUint(uint64(p.FloorSSRC), 10))
	return params
}

// Peers separate parameters with semicolons, colons or spaces.
var floorParam = regexp.MustCompile(`([^;:\s=]+)(?:\s*=\s*([^;:\s]*))?`)

func (p *FloorParams) parse(text string) error {
	for _, match := range floorParam.FindAllStringSubmatch(strings.ToLower(text), -1) {
		name, value := match[1], match[2]
		var n uint64
		var err error
		switch name {
		case "mc_queueing", "mc_queing", "mc_quueing": // the last two are slips in test scripts and in the standard
			p.Queueing |= QueueingPublished
		case "mc_queuing":
			p.Queueing |= QueueingDraft
		case "mc_granted":
			p.Granted = true
		case "mc_implicit_request":
			p.ImplicitRequest = true
		case "mc_priority":
			n, err = strconv.ParseUint(value, 10, 8)
			p.Priority = uint8(n)
		case "mc_ssrc":
			n, err = strconv.ParseUint(value, 10, 32)
			p.SSRC = uint32(n)
		case "mc_floor_ssrc":
			n, err = strconv.ParseUint(value, 10, 32)
			p.FloorSSRC = uint32(n)
		}
		if err != nil {
			return fmt.Errorf("%w: %s=%.20s is not a number in range", ErrMalformed, name, value)
		}
	}
	return nil
}
