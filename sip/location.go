package sip

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"math"
	"strconv"
	"strings"
)

// Location is a location report (TS 24.379 annex F.3). One that was read is written again as it came.
type Location struct {
	// Known is set if the report has coordinates, which are in degrees.
	Known               bool
	Latitude, Longitude float64

	read []byte
}

type locationXML struct {
	XMLName   xml.Name `xml:"location-info"`
	Namespace string   `xml:"xmlns,attr"`
	Report    struct {
		Type     string `xml:"ReportType,attr,omitempty"`
		Location struct {
			Coordinate *coordinateXML `xml:"CurrentCoordinate"`
		} `xml:"CurrentLocation"`
	} `xml:"Report"`
}

type coordinateXML struct {
	Longitude degreesXML `xml:"longitude"`
	Latitude  degreesXML `xml:"latitude"`
}

// degreesXML is coded as in TS 23.032: 24 bits, which are a sign and a magnitude for a latitude, and two's complement for a longitude.
type degreesXML struct {
	Type  string `xml:"type,attr,omitempty"`
	Value string `xml:"threebytes"`
	Bare  string `xml:",chardata"`
}

const halfRange = 1 << 23

func (d degreesXML) bits() (n int, ok bool) {
	parsed, err := strconv.ParseUint(strings.TrimSpace(cmp.Or(d.Value, d.Bare)), 10, 24)
	return int(parsed), err == nil
}

func parseLocation(data []byte) (*Location, error) {
	doc, err := decodeXML[locationXML](data)
	l := &Location{read: bytes.Clone(data)}
	if c := doc.Report.Location.Coordinate; c != nil {
		north, northOK := c.Latitude.bits()
		east, eastOK := c.Longitude.bits()
		if north >= halfRange {
			north = halfRange - north
		}
		if east >= halfRange {
			east -= 2 * halfRange
		}
		if l.Known = northOK && eastOK; l.Known {
			l.Latitude, l.Longitude = float64(north)*90/halfRange, float64(east)*180/halfRange
		}
	}
	return l, err
}

func (l *Location) marshal() []byte {
	if l.read != nil {
		return l.read
	}
	doc := locationXML{Namespace: "urn:3gpp:ns:mcpttLocationInfo:1.0"}
	if doc.Report.Type = "Emergency"; l.Known {
		north := min(int(math.Abs(l.Latitude)*halfRange/90), halfRange-1)
		if l.Latitude < 0 {
			north += halfRange
		}
		east := int(math.Floor(l.Longitude*halfRange/180)) & (2*halfRange - 1)
		doc.Report.Location.Coordinate = &coordinateXML{degreesXML{Type: "Normal", Value: strconv.Itoa(east)}, degreesXML{Type: "Normal", Value: strconv.Itoa(north)}}
	}
	return encodeXML(doc)
}
