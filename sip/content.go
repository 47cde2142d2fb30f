package sip

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"net/textproto"
	"slices"
	"strings"

	"golang.org/x/text/encoding/ianaindex"
)

const (
	typeSDP          = "application/sdp"
	typeInfo         = "application/vnd.3gpp.mcptt-info+xml"
	typeRecipients   = "application/resource-lists+xml"
	typeSettings     = "application/poc-settings+xml"
	typePresence     = "application/pidf+xml"
	typeConference   = "application/conference-info+xml"
	typeLocation     = "application/vnd.3gpp.mcptt-location-info+xml"
	typeFloorRequest = "application/vnd.3gpp.mcptt-floor-request+xml"
	typeRegroup      = "application/vnd.3gpp.mcptt-regroup+xml"
	typeListening    = "application/vnd.3gpp.mcptt-mbms-usage-info+xml"
	typeSIP          = "message/sip"

	maxParts    = 32
	maxNesting  = 3
	maxXMLDepth = 32
)

// Content is the body of a message, part by part. A nil field is a part that is absent.
type Content struct {
	SDP  []byte
	Info *Info
	// Recipients is the resource list that names the callee of a private call (RFC 5366).
	Recipients []string
	Settings   *Settings
	Presence   *Presence
	Conference *Conference
	Location   *Location
	// FloorRequests are the talkers of a constituent group, a part each.
	FloorRequests []FloorRequest
	Regroup       *Regroup
	Listening     *Listening
	// Register and Registered are the client's REGISTER and the 200 to it, which a third-party
	// REGISTER may enclose (TS 24.229 5.4.1.7A). They are read but not written.
	Register, Registered *Message
}

// Content reads the body. Parts of other types are skipped. The error is a Refusal or a Warning.
func (m Message) Content() (Content, error) {
	var c Content
	if len(bytes.TrimSpace(m.Body)) == 0 {
		return c, nil
	}
	if m.Headers.Get("Content-Type") == "" {
		return c, Refuse(400, "a body without a Content-Type header")
	}
	if coding := m.Headers.Get("Content-Encoding"); coding != "" && !strings.EqualFold(coding, "identity") {
		return c, Refuse(415, "unsupported Content-Encoding "+coding, H("Accept-Encoding", "identity"))
	}
	err := c.read(m.Headers.Get("Content-Type"), m.Body, 0)
	if err != nil && !errors.Is(err, WarnCannotDecrypt) {
		err = Refuse(400, err.Error())
	}
	return c, err
}

func (c *Content) read(contentType string, data []byte, depth int) (err error) {
	mediaType, params := CutParams(contentType)
	switch mediaType = strings.ToLower(mediaType); mediaType {
	case typeSDP:
		c.SDP = data
	case typeInfo:
		c.Info, err = parseInfo(data)
	case typeRecipients:
		c.Recipients, err = parseRecipients(data)
	case typeSettings:
		c.Settings, err = parseSettings(data)
	case typePresence:
		c.Presence, err = parsePresence(data)
	case typeConference:
		c.Conference, err = parseConference(data)
	case typeLocation:
		c.Location, err = parseLocation(data)
	case typeFloorRequest:
		var request FloorRequest
		request, err = parseFloorRequest(data)
		c.FloorRequests = append(c.FloorRequests, request)
	case typeRegroup:
		c.Regroup, err = parseRegroup(data)
	case typeListening:
		c.Listening, err = parseListening(data)
	case typeSIP:
		err = c.readEnclosed(data)
	default:
		if strings.HasPrefix(mediaType, "multipart/") {
			err = c.readParts(params.Get("boundary"), data, depth)
		}
	}
	if err != nil {
		return fmt.Errorf("bad %s body: %w", mediaType, err)
	}
	return nil
}

func (c *Content) readEnclosed(data []byte) error {
	f, err := parseFrame(data)
	switch {
	case f.native == nil:
		return err
	case err != nil: // only the length is wrong, as when a proxy has changed the body
		_, f.Body = cutHead(bytes.TrimLeft(data, "\r\n"))
	}
	if f.isResponse() {
		c.Registered = &f.Message
	} else {
		c.Register = &f.Message
	}
	return nil
}

func (c *Content) readParts(boundary string, data []byte, depth int) error {
	if boundary == "" || !bytes.Contains(data, []byte("--"+boundary)) {
		return errors.New("its boundary is missing")
	}
	if depth >= maxNesting {
		return errors.New("it is nested too deeply")
	}
	parts := multipart.NewReader(bytes.NewReader(data), boundary)
	for range maxParts + 1 {
		part, err := parts.NextRawPart()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		body, err := io.ReadAll(part)
		if err != nil {
			return errors.New("its closing boundary is missing")
		}
		if err := c.read(part.Header.Get("Content-Type"), body, depth+1); err != nil {
			return err
		}
	}
	return fmt.Errorf("it has more than %d parts", maxParts)
}

type part struct {
	contentType string
	data        []byte
}

func (c Content) parts() []part {
	var parts []part
	if c.SDP != nil {
		parts = append(parts, part{typeSDP, c.SDP})
	}
	if c.Info != nil {
		parts = append(parts, part{typeInfo, c.Info.marshal()})
	}
	if c.Recipients != nil {
		parts = append(parts, part{typeRecipients, marshalRecipients(c.Recipients)})
	}
	if c.Settings != nil {
		parts = append(parts, part{typeSettings, c.Settings.marshal()})
	}
	if c.Presence != nil {
		parts = append(parts, part{typePresence, c.Presence.marshal()})
	}
	if c.Conference != nil {
		parts = append(parts, part{typeConference, c.Conference.marshal()})
	}
	if c.Location != nil {
		parts = append(parts, part{typeLocation, c.Location.marshal()})
	}
	for _, request := range c.FloorRequests {
		parts = append(parts, part{typeFloorRequest, request.marshal()})
	}
	if c.Regroup != nil {
		parts = append(parts, part{typeRegroup, c.Regroup.marshal()})
	}
	if c.Listening != nil {
		parts = append(parts, part{typeListening, c.Listening.marshal()})
	}
	return parts
}

// Message returns a message with the given headers and this body: one part bare, several as multipart/mixed.
func (c Content) Message(headers ...Header) Message {
	parts := c.parts()
	headers = slices.Clip(headers)
	switch len(parts) {
	case 0:
		return Message{Headers: headers}
	case 1:
		return Message{append(headers, H("Content-Type", parts[0].contentType)), parts[0].data}
	}
	// Writing to a buffer cannot fail, and the boundary is always a valid one.
	var body bytes.Buffer
	w := multipart.NewWriter(&body)
	_ = w.SetBoundary(newToken())
	for _, p := range parts {
		header := textproto.MIMEHeader{"Content-Type": {p.contentType}}
		if p.contentType == typeRecipients {
			header.Set("Content-Disposition", "recipient-list")
		}
		out, _ := w.CreatePart(header)
		_, _ = out.Write(p.data)
	}
	_ = w.Close()
	return Message{append(headers, H("Content-Type", "multipart/mixed;boundary="+w.Boundary())), body.Bytes()}
}

// decodeXML matches elements by their local names, since clients differ in their use of namespaces.
func decodeXML[T any](data []byte) (T, error) {
	d := xml.NewDecoder(bytes.NewReader(data))
	d.CharsetReader = func(name string, r io.Reader) (io.Reader, error) {
		if encoding, _ := ianaindex.IANA.Encoding(name); encoding != nil {
			return encoding.NewDecoder().Reader(r), nil
		}
		return nil, errors.New("unknown character set")
	}
	var v T
	err := xml.NewTokenDecoder(&shallow{Decoder: d}).Decode(&v)
	if errors.Is(err, io.EOF) {
		err = errors.New("it holds no XML element")
	}
	return v, err
}

// shallow fails on elements that are nested too deeply.
type shallow struct {
	*xml.Decoder
	depth int
}

func (s *shallow) Token() (xml.Token, error) {
	token, err := s.RawToken()
	switch token.(type) {
	case xml.StartElement:
		if s.depth++; s.depth > maxXMLDepth {
			return nil, fmt.Errorf("its elements are nested more than %d deep", maxXMLDepth)
		}
	case xml.EndElement:
		s.depth--
	}
	return token, err
}

// encodeXML writes no blank line, at which one client stops reading a part.
func encodeXML[T any](v T) []byte {
	data, _ := xml.Marshal(v) // fails only for types that XML cannot hold
	return append([]byte(`<?xml version="1.0" encoding="UTF-8"?>`+"\r\n"), data...)
}
