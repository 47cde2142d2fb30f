package sip

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"

	sipgo "github.com/emiago/sipgo/sip"
)

const maxMessageSize = 65535

// parser only frames: with its header parsers, sipgo would drop a whole message for one bad
// value, and its sender could not be told why.
var parser = sipgo.NewParser(sipgo.WithHeadersParsers(nil))

var compactNames = [...]string{
	'a': "Accept-Contact", 'c': "Content-Type", 'e': "Content-Encoding", 'f': "From", 'i': "Call-ID", 'k': "Supported",
	'l': "Content-Length", 'm': "Contact", 'o': "Event", 'r': "Refer-To", 't': "To", 'u': "Allow-Events", 'v': "Via",
	'x': "Session-Expires",
}

func fullName(name string) string {
	if len(name) == 1 {
		if c := int(name[0] | 0x20); c < len(compactNames) && compactNames[c] != "" {
			return compactNames[c]
		}
	}
	return name
}

// frame is a message as far as it could be read.
type frame struct {
	Message
	startLine string
	native    sipgo.Message // nil if the start line or a header line is broken
}

func (f frame) isResponse() bool { return strings.HasPrefix(f.startLine, "SIP/") }

// ParseMessage splits a request or a response, for tools that watch traffic. After an error
// the message holds the header lines that made sense.
func ParseMessage(data []byte) (startLine string, m Message, err error) {
	f, err := parseFrame(data)
	return f.startLine, f.Message, err
}

// parseFrame splits a message. On an error the frame holds the header lines that made sense,
// which is often enough to send a 400.
func parseFrame(data []byte) (frame, error) {
	head, body := cutHead(bytes.TrimLeft(data, "\r\n"))
	startLine, _, _ := bytes.Cut(head, []byte("\r\n"))
	f := frame{startLine: string(startLine)}
	native, _, err := parser.ParseHeaders(head, false)
	if err != nil {
		for line := range strings.Lines(string(head)) {
			if name, value, ok := strings.Cut(line, ":"); ok && !strings.Contains(strings.TrimSpace(value), "\r") {
				f.Headers = append(f.Headers, Header{fullName(strings.TrimSpace(name)), strings.TrimSpace(value)})
			}
		}
		return f, fmt.Errorf("bad start line or header line: %.100s", err.Error())
	}
	f.native = native
	for _, h := range nativeHeaders(native) {
		f.Headers = append(f.Headers, Header{fullName(h.Name()), h.Value()})
	}
	if text := f.Headers.Get("Content-Length"); text != "" {
		size, err := strconv.Atoi(text)
		if err != nil || size < 0 || size > len(body) {
			return f, fmt.Errorf("the body has %d octets but Content-Length is %.20q", len(body), text)
		}
		body = body[:size]
	}
	f.Body = bytes.Clone(body)
	return f, nil
}

func nativeHeaders(m sipgo.Message) []sipgo.Header {
	switch m := m.(type) {
	case *sipgo.Request:
		return m.Headers()
	case *sipgo.Response:
		return m.Headers()
	}
	return nil
}

// cutHead returns the lines up to the first empty one, with CRLF line ends even if they had LF alone.
func cutHead(data []byte) (head, body []byte) {
	head = make([]byte, 0, min(len(data), 1024))
	for len(data) > 0 {
		var line []byte
		line, data, _ = bytes.Cut(data, []byte("\n"))
		if line = bytes.TrimSuffix(line, []byte("\r")); len(line) == 0 {
			break
		}
		head = append(append(head, line...), "\r\n"...)
	}
	return append(head, "\r\n"...), data
}

func parseCSeq(hs Headers) (seq uint32, method string, err error) {
	if fields := strings.Fields(hs.Get("CSeq")); len(fields) == 2 {
		if n, err := strconv.ParseUint(fields[0], 10, 32); err == nil {
			return uint32(n), strings.ToUpper(fields[1]), nil
		}
	}
	return 0, "", fmt.Errorf("missing or bad CSeq header %.40q", hs.Get("CSeq"))
}

// request checks the headers that every request needs (RFC 3261 8.1.1).
func (f frame) request() (Request, error) {
	native, ok := f.native.(*sipgo.Request)
	if !ok {
		return Request{}, errors.New("not a request")
	}
	r := Request{Method: string(native.Method), URI: strings.Split(f.startLine, " ")[1], Message: f.Message, CallID: f.Headers.Get("Call-ID")}
	if !strings.EqualFold(native.SipVersion, "SIP/2.0") {
		return r, fmt.Errorf("version %.20q is not SIP/2.0", native.SipVersion)
	}
	if r.CallID == "" {
		return r, errors.New("no Call-ID header")
	}
	var method string
	var err error
	if r.Seq, method, err = parseCSeq(f.Headers); err != nil {
		return r, err
	}
	if method != r.Method {
		return r, fmt.Errorf("the CSeq header names %.20s in a request of method %.20s", method, r.Method)
	}
	if r.From, err = ParseAddress(f.Headers.Get("From")); err != nil {
		return r, fmt.Errorf("missing or bad From header: %w", err)
	}
	if r.To, err = ParseAddress(f.Headers.Get("To")); err != nil {
		return r, fmt.Errorf("missing or bad To header: %w", err)
	}
	return r, nil
}

// toNative copies a message into sipgo's form. Line ends in a value become spaces, so that
// text from one peer can never add a header to a message for another.
func toNative(native sipgo.Message, m Message) {
	for _, h := range m.Headers {
		if strings.ContainsAny(h.Value, "\r\n") {
			h.Value = strings.NewReplacer("\r", " ", "\n", " ").Replace(h.Value)
		}
		native.AppendHeader(sipgo.NewHeader(h.Name, h.Value))
	}
	native.SetBody(m.Body)
}

// verbatimURI makes sipgo write a URI as it stands, which it does for schemes it does not know.
func verbatimURI(text string) sipgo.Uri {
	var u sipgo.Uri
	scheme, rest, _ := strings.Cut(text, ":")
	_ = sipgo.ParseUri("opaque:"+rest, &u) // cannot fail once the scheme is unknown
	u.Scheme = scheme
	return u
}
