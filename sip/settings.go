package sip

import (
	"encoding/xml"
	"fmt"
	"strings"
)

// Forever is the Expires value with which MCPTT clients publish and subscribe (TS 24.379 7.2.2).
const Forever uint32 = 1<<32 - 1

// Settings is the poc-settings body, in which a client says how it answers calls.
type Settings struct {
	ClientID     string
	ManualAnswer bool
}

type settingsXML struct {
	XMLName   xml.Name `xml:"poc-settings"`
	Namespace string   `xml:"xmlns,attr"`
	Entity    struct {
		ID   string `xml:"id,attr"`
		Mode string `xml:"am-settings>answer-mode"`
	} `xml:"entity"`
}

func parseSettings(data []byte) (*Settings, error) {
	doc, err := decodeXML[settingsXML](data)
	mode := strings.ToLower(strings.TrimSpace(doc.Entity.Mode))
	if err == nil && mode != "" && mode != "automatic" && mode != "manual" {
		err = fmt.Errorf("answer-mode %.20q is neither automatic nor manual", mode)
	}
	return &Settings{ClientID: doc.Entity.ID, ManualAnswer: mode == "manual"}, err
}

func (s *Settings) marshal() []byte {
	doc := settingsXML{Namespace: "urn:oma:params:xml:ns:poc:poc-settings"}
	doc.Entity.ID, doc.Entity.Mode = s.ClientID, "automatic"
	if s.ManualAnswer {
		doc.Entity.Mode = "manual"
	}
	return encodeXML(doc)
}
