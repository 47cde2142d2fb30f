package sip

import "encoding/xml"

// Conference is the conference-info body (RFC 4575), always with the full state.
type Conference struct {
	Group   string
	Version uint32
	// Users are the MCPTT IDs of those who are in the call.
	Users []string
}

type conferenceXML struct {
	XMLName   xml.Name         `xml:"conference-info"`
	Namespace string           `xml:"xmlns,attr"`
	Entity    string           `xml:"entity,attr"`
	State     string           `xml:"state,attr"`
	Version   uint32           `xml:"version,attr"`
	Users     []conferenceUser `xml:"users>user"`
}

type conferenceUser struct {
	Entity   string `xml:"entity,attr"`
	Endpoint struct {
		Entity string `xml:"entity,attr"`
		Status string `xml:"status"`
	} `xml:"endpoint"`
}

func parseConference(data []byte) (*Conference, error) {
	doc, err := decodeXML[conferenceXML](data)
	c := &Conference{Group: doc.Entity, Version: doc.Version}
	for _, user := range doc.Users {
		if user.Endpoint.Status != "disconnected" {
			c.Users = append(c.Users, user.Entity)
		}
	}
	return c, err
}

func (c *Conference) marshal() []byte {
	doc := conferenceXML{Namespace: "urn:ietf:params:xml:ns:conference-info", Entity: c.Group, State: "full", Version: c.Version}
	for _, id := range c.Users {
		user := conferenceUser{Entity: id}
		user.Endpoint.Entity, user.Endpoint.Status = id, "connected"
		doc.Users = append(doc.Users, user)
	}
	return encodeXML(doc)
}
