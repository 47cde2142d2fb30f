package sip

import (
	"cmp"
	"encoding/xml"
	"strings"
)

// ICSI is the identifier of the MCPTT service, for P-Preferred-Service and P-Asserted-Service.
const ICSI = "urn:urn-7:3gpp-service.ims.icsi.mcptt"

const (
	mcpttTag = ";+g.3gpp.mcptt"
	icsiTag  = `;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`

	// FeatureTags follow the URI in the Contact of an MCPTT client or server.
	FeatureTags = mcpttTag + icsiTag
)

// AcceptContact returns the headers that steer a request to an MCPTT client or server.
func AcceptContact() Headers {
	const required = ";require;explicit"
	return Headers{H("Accept-Contact", "*"+mcpttTag+required), H("Accept-Contact", "*"+icsiTag+required)}
}

// SessionType is the kind of call that an INVITE asks for.
type SessionType string

// The session types that Talkburst handles.
const (
	Private     SessionType = "private"
	Prearranged SessionType = "prearranged"
	Chat        SessionType = "chat"
)

// Info is the mcptt-info body (TS 24.379 annex F.1). An empty field is an absent element.
type Info struct {
	AccessToken string
	SessionType SessionType
	// RequestURI is the group in a caller's INVITE, and otherwise the user whom the request concerns.
	RequestURI   string
	CallingUser  string
	CalledParty  string
	CallingGroup string
	// Emergency, Alert and ImminentPeril declare a state when True, and cancel it when False.
	Emergency, Alert, ImminentPeril Flag
	Broadcast                       bool
	// FloorState is "floor-idle" or "floor-taken" in a constituent group's answer.
	FloorState string
	// AssociatedGroup is the constituent group, in the call of a temporary group.
	AssociatedGroup string
	// OriginatedBy is the user whose alert another cancels.
	OriginatedBy string
	ClientID     string
	// AlertReceived makes the message a receipt for an alert or its cancellation.
	AlertReceived bool
}

// Flag is a boolean element that may be absent.
type Flag uint8

// The values of a Flag.
const (
	Absent Flag = iota
	False
	True
)

// FlagOf returns True or False.
func FlagOf(b bool) Flag {
	if b {
		return True
	}
	return False
}

func (f Flag) text() string { return [...]string{"", "false", "true"}[min(f, True)] }

// infoXML has its fields in the order of the schema.
type infoXML struct {
	XMLName   xml.Name `xml:"mcpttinfo"`
	Namespace string   `xml:"xmlns,attr"`
	Params    struct {
		AccessToken     *wrapped `xml:"mcptt-access-token"`
		SessionType     string   `xml:"session-type,omitempty"`
		RequestURI      *wrapped `xml:"mcptt-request-uri"`
		CallingUser     *wrapped `xml:"mcptt-calling-user-id"`
		CalledParty     *wrapped `xml:"mcptt-called-party-id"`
		CallingGroup    *wrapped `xml:"mcptt-calling-group-id"`
		Emergency       *wrapped `xml:"emergency-ind"`
		Alert           *wrapped `xml:"alert-ind"`
		ImminentPeril   *wrapped `xml:"imminentperil-ind"`
		Broadcast       *wrapped `xml:"broadcast-ind"`
		FloorState      string   `xml:"floor-state,omitempty"`
		AssociatedGroup *wrapped `xml:"associated-group-id"`
		OriginatedBy    *wrapped `xml:"originated-by"`
		ClientID        *wrapped `xml:"mcptt-client-id"`
		AlertReceived   *wrapped `xml:"alert-ind-rcvd"`
	} `xml:"mcptt-Params"`
}

// wrapped takes a value in any of the schema's three children, or bare.
type wrapped struct {
	Type    string `xml:"type,attr,omitempty"`
	URI     string `xml:"mcpttURI,omitempty"`
	String  string `xml:"mcpttString,omitempty"`
	Boolean string `xml:"mcpttBoolean,omitempty"`
	Bare    string `xml:",chardata"`
}

func parseInfo(data []byte) (*Info, error) {
	doc, err := decodeXML[infoXML](data)
	text := func(w *wrapped) string {
		if w == nil {
			return ""
		}
		if strings.EqualFold(w.Type, "Encrypted") && err == nil {
			err = WarnCannotDecrypt
		}
		return strings.TrimSpace(cmp.Or(w.URI, w.String, w.Boolean, w.Bare))
	}
	flag := func(w *wrapped) Flag {
		if value := text(w); value != "" {
			return FlagOf(strings.EqualFold(value, "true") || value == "1")
		}
		return Absent
	}
	p := doc.Params
	info := &Info{
		AccessToken: text(p.AccessToken), SessionType: SessionType(strings.ToLower(strings.TrimSpace(p.SessionType))),
		RequestURI: text(p.RequestURI), CallingUser: text(p.CallingUser), CalledParty: text(p.CalledParty),
		CallingGroup: text(p.CallingGroup), Broadcast: flag(p.Broadcast) == True, ClientID: text(p.ClientID),
		Emergency: flag(p.Emergency), Alert: flag(p.Alert), ImminentPeril: flag(p.ImminentPeril), AlertReceived: flag(p.AlertReceived) == True,
		FloorState: strings.TrimSpace(p.FloorState), AssociatedGroup: text(p.AssociatedGroup), OriginatedBy: text(p.OriginatedBy),
	}
	return info, err
}

func (i *Info) marshal() []byte {
	wrap := func(w wrapped) *wrapped {
		if w == (wrapped{}) {
			return nil
		}
		w.Type = "Normal"
		return &w
	}
	doc := infoXML{Namespace: "urn:3gpp:ns:mcpttInfo:1.0"}
	p := &doc.Params
	p.AccessToken, p.ClientID = wrap(wrapped{String: i.AccessToken}), wrap(wrapped{String: i.ClientID})
	p.SessionType = string(i.SessionType)
	p.RequestURI, p.CallingUser = wrap(wrapped{URI: i.RequestURI}), wrap(wrapped{URI: i.CallingUser})
	p.CalledParty, p.CallingGroup = wrap(wrapped{URI: i.CalledParty}), wrap(wrapped{URI: i.CallingGroup})
	p.Emergency, p.Alert = wrap(wrapped{Boolean: i.Emergency.text()}), wrap(wrapped{Boolean: i.Alert.text()})
	p.ImminentPeril, p.FloorState, p.OriginatedBy = wrap(wrapped{Boolean: i.ImminentPeril.text()}), i.FloorState, wrap(wrapped{URI: i.OriginatedBy})
	if i.AssociatedGroup != "" {
		p.AssociatedGroup = &wrapped{Bare: i.AssociatedGroup}
	}
	if i.AlertReceived {
		p.AlertReceived = wrap(wrapped{Boolean: "true"})
	}
	if i.Broadcast {
		p.Broadcast = &wrapped{Bare: "true"}
	}
	return encodeXML(doc)
}
