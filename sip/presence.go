package sip

import (
	"encoding/xml"
	"strings"
	"time"
)

// Presence is the PIDF body that carries affiliations (TS 24.379 9.3.1).
type Presence struct {
	// User is the MCPTT ID.
	User    string
	Clients []ClientAffiliations
	// RequestID is the p-id, which a NOTIFY echoes from the PUBLISH that caused it.
	RequestID string
}

// ClientAffiliations lists the groups of one client.
type ClientAffiliations struct {
	ClientID string
	Groups   []Affiliation
}

// Affiliation is one group. A PUBLISH has no Status and no Expires.
type Affiliation struct {
	Group string
	// Status is "affiliating", "affiliated" or "deaffiliating".
	Status  string
	Expires time.Time
}

type affiliationXML struct {
	Group   string `xml:"group,attr"`
	Status  string `xml:"status,attr,omitempty"`
	Expires string `xml:"expires,attr,omitempty"`
}

// presenceXML reads by local names. presenceOut writes the prefix that the standard's examples
// have, which encoding/xml cannot do from the same tags.
type presenceXML struct {
	XMLName xml.Name `xml:"presence"`
	Entity  string   `xml:"entity,attr"`
	Tuples  []struct {
		ID     string           `xml:"id,attr"`
		Groups []affiliationXML `xml:"status>affiliation"`
	} `xml:"tuple"`
	RequestID string `xml:"p-id"`
}

type presenceOut struct {
	XMLName   xml.Name   `xml:"urn:ietf:params:xml:ns:pidf presence"`
	Extension string     `xml:"xmlns:mcpttPI10,attr"`
	Entity    string     `xml:"entity,attr"`
	Tuples    []tupleOut `xml:"tuple"`
	RequestID string     `xml:"mcpttPI10:p-id,omitempty"`
}

type tupleOut struct {
	ID     string `xml:"id,attr"`
	Status struct {
		Groups []affiliationXML `xml:"mcpttPI10:affiliation"`
	} `xml:"status"`
}

func parsePresence(data []byte) (*Presence, error) {
	doc, err := decodeXML[presenceXML](data)
	p := &Presence{User: strings.TrimSpace(doc.Entity), RequestID: strings.TrimSpace(doc.RequestID)}
	for _, tuple := range doc.Tuples {
		client := ClientAffiliations{ClientID: strings.TrimSpace(tuple.ID)}
		for _, g := range tuple.Groups {
			expires, _ := time.Parse(time.RFC3339, g.Expires)
			client.Groups = append(client.Groups, Affiliation{strings.TrimSpace(g.Group), g.Status, expires})
		}
		p.Clients = append(p.Clients, client)
	}
	return p, err
}

func (p *Presence) marshal() []byte {
	doc := presenceOut{Extension: "urn:3gpp:ns:mcpttPresInfo:1.0", Entity: p.User, RequestID: p.RequestID}
	for _, client := range p.Clients {
		tuple := tupleOut{ID: client.ClientID}
		for _, g := range client.Groups {
			out := affiliationXML{Group: g.Group, Status: g.Status}
			if !g.Expires.IsZero() {
				out.Expires = g.Expires.UTC().Format(time.RFC3339)
			}
			tuple.Status.Groups = append(tuple.Status.Groups, out)
		}
		doc.Tuples = append(doc.Tuples, tuple)
	}
	return encodeXML(doc)
}
