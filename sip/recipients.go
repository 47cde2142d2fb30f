package sip

import (
	"encoding/xml"
	"net/url"
	"strings"
)

type resourceList struct {
	Entries []resourceEntry `xml:"entry"`
	Lists   []resourceList  `xml:"list"`
}

type resourceEntry struct {
	URI string `xml:"uri,attr"`
}

type resourceLists struct {
	XMLName   xml.Name `xml:"resource-lists"`
	Namespace string   `xml:"xmlns,attr"`
	resourceList
}

func (l resourceList) collect(uris []string) []string {
	for _, e := range l.Entries {
		uris = append(uris, strings.TrimSpace(e.URI))
	}
	for _, inner := range l.Lists {
		uris = inner.collect(uris)
	}
	return uris
}

func parseRecipients(data []byte) ([]string, error) {
	doc, err := decodeXML[resourceLists](data)
	return doc.collect([]string{}), err
}

func marshalRecipients(uris []string) []byte {
	var list resourceList
	for _, uri := range uris {
		list.Entries = append(list.Entries, resourceEntry{uri})
	}
	return encodeXML(resourceLists{Namespace: "urn:ietf:params:xml:ns:resource-lists", resourceList: resourceList{Lists: []resourceList{list}}})
}

// Referral returns an entry for the resource list of a REFER: the target, with the headers and
// the body of the INVITE that it stands for (TS 24.379 10.1.1.2.2.1).
func Referral(target string, invite Message) string {
	escape := func(text string) string { return strings.ReplaceAll(url.QueryEscape(text), "+", "%20") }
	var fields []string
	for _, h := range invite.Headers {
		fields = append(fields, h.Name+"="+escape(h.Value))
	}
	return target + "?" + strings.Join(append(fields, "body="+escape(string(invite.Body))), "&")
}

// ParseReferral undoes Referral. The error is a Refusal.
func ParseReferral(entry string) (target string, invite Message, err error) {
	target, fields, _ := strings.Cut(entry, "?")
	for field := range strings.FieldsFuncSeq(fields, func(r rune) bool { return r == '&' }) {
		name, escaped, _ := strings.Cut(field, "=")
		value, err := url.PathUnescape(escaped)
		switch {
		case err != nil:
			return "", Message{}, Refuse(400, "bad escape in the referred URI")
		case strings.EqualFold(name, "body"):
			invite.Body = []byte(value)
		default:
			invite.Headers = append(invite.Headers, H(name, value))
		}
	}
	if invite.Body != nil && invite.Headers.Get("Content-Type") == "" {
		invite.Headers = append(invite.Headers, H("Content-Type", typeInfo))
	}
	return target, invite, nil
}
