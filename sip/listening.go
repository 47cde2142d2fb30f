package sip

import (
	"encoding/xml"
	"fmt"
	"strings"
)

// Listening is a client's report that it receives a call by multicast, or no longer does (TS 24.379 14.3.3).
type Listening struct {
	Listening bool
	// Session is the call's session identity, and TMGI names the bearer in hex.
	Session, TMGI string
}

type listeningXML struct {
	XMLName   xml.Name         `xml:"mcptt-mbms-usage-info"`
	Namespace string           `xml:"xmlns,attr"`
	Report    *listeningStatus `xml:"mbms-listening-status"`
	Version   int              `xml:"version"`
}

type listeningStatus struct {
	Status  string `xml:"mbms-listening-status"`
	Session string `xml:"session-id"`
	TMGI    string `xml:"TMGI"`
}

// parseListening returns nil for a document that is about something else.
func parseListening(data []byte) (*Listening, error) {
	doc, err := decodeXML[listeningXML](data)
	if err != nil || doc.Report == nil {
		return nil, err
	}
	status := strings.ToLower(strings.TrimSpace(doc.Report.Status))
	if status != "listening" && status != "not-listening" {
		return nil, fmt.Errorf("the status %.20q is neither listening nor not-listening", status)
	}
	return &Listening{status == "listening", strings.TrimSpace(doc.Report.Session), strings.TrimSpace(doc.Report.TMGI)}, nil
}

func (l *Listening) marshal() []byte {
	doc := listeningXML{Namespace: "urn:3gpp:ns:mcpttMbmsUsage:1.0", Version: 1}
	doc.Report = &listeningStatus{"not-listening", l.Session, l.TMGI}
	if l.Listening {
		doc.Report.Status = "listening"
	}
	return encodeXML(doc)
}
