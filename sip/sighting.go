package sip

import (
	"bytes"
	"strconv"
	"strings"
)

// Sighting is the outline of a message. A retransmission is one too.
type Sighting struct {
	Sent bool
	// Method is that of the request, or of the request that is answered. Status is 0 in a request.
	Method string
	Status int
	CallID string
}

func sight(sent bool, startLine, cseq, callID string) Sighting {
	s := Sighting{Sent: sent, Method: cseq[strings.LastIndexAny(cseq, " \t")+1:], CallID: callID}
	if rest, ok := strings.CutPrefix(startLine, "SIP/2.0 "); ok {
		s.Status, _ = strconv.Atoi(rest[:min(3, len(rest))])
	}
	return s
}

// lineAfter reads a message that this package has written.
func lineAfter(data []byte, mark string) string {
	_, rest, _ := bytes.Cut(data, []byte(mark))
	line, _, _ := bytes.Cut(rest, []byte("\r\n"))
	return string(line)
}

func (e *Endpoint) observe(f frame) {
	if e.cfg.Observe != nil {
		e.cfg.Observe(sight(false, f.startLine, f.Headers.Get("CSeq"), f.Headers.Get("Call-ID")))
	}
}
