package sip

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"strings"
)

// Regroup asks for a temporary group to be formed or dissolved (TS 24.379 clause 16).
type Regroup struct {
	Group  string
	Remove bool
}

type regroupXML struct {
	XMLName   xml.Name `xml:"mcpttregroup"`
	Namespace string   `xml:"xmlns,attr"`
	Params    struct {
		Preconfigured string `xml:"preconfig-group-id>preconfigured-group"`
		URI           struct {
			Inner string `xml:"mcptt-regroup-uri"`
			Bare  string `xml:",chardata"`
		} `xml:"mcptt-regroup-uri"`
		Action string `xml:"regroup-action"`
	} `xml:"mcpttregroup-Params"`
}

func parseRegroup(data []byte) (*Regroup, error) {
	doc, err := decodeXML[regroupXML](data)
	action := strings.ToLower(strings.TrimSpace(doc.Params.Action))
	if err == nil && action != "create" && action != "remove" {
		err = fmt.Errorf("regroup-action %.20q is neither create nor remove", action)
	}
	return &Regroup{Group: strings.TrimSpace(cmp.Or(doc.Params.URI.Inner, doc.Params.URI.Bare)), Remove: action == "remove"}, err
}

func (r *Regroup) marshal() []byte {
	doc := regroupXML{Namespace: "urn:3gpp:ns:preconfiguredRegroup:1.0"}
	if doc.Params.Preconfigured, doc.Params.URI.Inner, doc.Params.Action = r.Group, r.Group, "create"; r.Remove {
		doc.Params.Action = "remove"
	}
	return encodeXML(doc)
}

// FloorRequest names one who holds the floor of a constituent group as that joins a temporary group (annex F.5).
type FloorRequest struct {
	SSRC     uint32
	Priority uint8
	User     string
	// These three are the Track Info.
	Queueing        bool
	ParticipantType string
	References      []uint32
	Indicator       uint16
}

type floorRequestXML struct {
	XMLName         xml.Name `xml:"mcptt-floor-request"`
	Namespace       string   `xml:"xmlns,attr"`
	Type            string   `xml:"floor-type"`
	SSRC            uint32   `xml:"ssrc"`
	Priority        uint8    `xml:"floor-priority"`
	User            string   `xml:"user-id,omitempty"`
	Queueing        uint8    `xml:"track-info>queueing-capability"`
	ParticipantType string   `xml:"track-info>participant-type"`
	References      []uint32 `xml:"track-info>floor-participant-reference"`
	Indicator       uint16   `xml:"floor-indicator"`
}

func parseFloorRequest(data []byte) (FloorRequest, error) {
	doc, err := decodeXML[floorRequestXML](data)
	return FloorRequest{
		SSRC: doc.SSRC, Priority: doc.Priority, User: strings.TrimSpace(doc.User), Queueing: doc.Queueing == 1,
		ParticipantType: strings.TrimSpace(doc.ParticipantType), References: doc.References, Indicator: doc.Indicator,
	}, err
}

func (r FloorRequest) marshal() []byte {
	doc := floorRequestXML{
		Namespace: "urn:3gpp:ns:mcpttFloorRequest:1.0", Type: "general", SSRC: r.SSRC, Priority: r.Priority, User: r.User,
		ParticipantType: r.ParticipantType, References: r.References, Indicator: r.Indicator,
	}
	if r.Queueing {
		doc.Queueing = 1
	}
	return encodeXML(doc)
}
