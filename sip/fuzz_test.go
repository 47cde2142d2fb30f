package sip

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
	"time"
)

var everyPart = Content{
	SDP:           []byte("v=0\r\n"),
	Info:          &Info{SessionType: Prearranged, RequestURI: "sip:g@x", AccessToken: "t", Emergency: True, Alert: False, Broadcast: true},
	Recipients:    []string{Referral("sip:b@x", Content{Info: &Info{SessionType: Private}}.Message(H("Answer-Mode", "Auto")))},
	Settings:      &Settings{ClientID: "c", ManualAnswer: true},
	Presence:      &Presence{User: "sip:a@x", RequestID: "1", Clients: []ClientAffiliations{{"c", []Affiliation{{"sip:g@x", "affiliated", time.Unix(1e9, 0)}}}}},
	Conference:    &Conference{Group: "sip:g@x", Version: 2, Users: []string{"sip:a@x"}},
	Location:      &Location{Known: true, Latitude: 48, Longitude: -2},
	FloorRequests: []FloorRequest{{SSRC: 1, Priority: 2, User: "sip:a@x", Queueing: true, References: []uint32{3}}},
	Regroup:       &Regroup{Group: "sip:g@x"},
	Listening:     &Listening{true, "sip:s@x", "000001"},
}

func FuzzContent(f *testing.F) {
	for _, p := range everyPart.parts() {
		f.Add(p.contentType, p.data)
	}
	f.Add("multipart/mixed;boundary=a", []byte("--a\r\nContent-Type: multipart/related;boundary=\"b\"\r\n\r\n"+
		"--b\r\nContent-Type: application/sdp\r\n\r\nv=0\r\n--b--\r\n--a\r\nContent-Type: message/sip\r\n\r\n"+options+"\r\n--a--"))
	f.Add(typeInfo, []byte(`<?xml version="1.0" encoding="ISO-8859-1"?><m:mcpttinfo xmlns:m="u"><m:mcptt-Params><mcptt-client-id type="Encrypted">`+
		"\xe9</mcptt-client-id></m:mcptt-Params></m:mcpttinfo>"))
	f.Fuzz(func(t *testing.T, contentType string, body []byte) {
		c, err := Message{Headers{H("Content-Type", contentType)}, body}.Content()
		if err != nil {
			if RefusalOf(err).Status/100 != 4 {
				t.Fatalf("a bad body gave %v", err)
			}
			return
		}
		if l := c.Location; l != nil && (l.Latitude < -90 || l.Latitude > 90 || l.Longitude < -180 || l.Longitude > 180) {
			t.Fatalf("%+v is not on the globe", l)
		}
		for _, entry := range c.Recipients {
			if _, _, err := ParseReferral(entry); err != nil && RefusalOf(err).Status != 400 {
				t.Fatalf("a bad referral gave %v", err)
			}
		}
		for _, p := range c.parts() {
			var again Content
			if err := again.read(p.contentType, p.data, 0); err != nil || !reflect.DeepEqual(again.parts(), []part{p}) {
				t.Fatalf("%s came back as %s, %v", p.data, again.parts(), err)
			}
		}
	})
}

// FuzzHeader gives one text to the readers of URIs, addresses, lists, warnings and listeners.
func FuzzHeader(f *testing.F) {
	for _, text := range []string{
		"SIP:%61lice:pw@Example.ORG:5060;user=ip?a=b", "sips:[::1]:5061;lr", "tel:+1-555-(0100);phone-context=x", "urn:uuid:1",
		`"A; \"<b>" <sip:a@x;transport=tcp> ; pub-gruu="sip:a@x;gr=1" ;TAG = 7, sip:b@x`, "SIP/2.0/UDP [::1]:5060;branch=z9hG4bK1;rport",
		`399 x "120 user is not affiliated to this group"`, "1800;refresher=uac", "tcp://[::ffff:127.0.0.1]:5060",
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if id := Identity(text); Identity(id) != id {
			t.Errorf("the identity %q has the identity %q", id, Identity(id))
		} else if strings.ContainsAny(id, " \r\n<>\"") {
			t.Errorf("the identity %q is not safe in a header", id)
		}
		if a, err := ParseAddress(text); err == nil {
			if again, err := ParseAddress("<" + a.URI + ">;" + string(a.Params)); err != nil || again.URI != a.URI || again.Tag() != a.Tag() {
				t.Errorf("%+v came back as %+v, %v", a, again, err)
			}
		}
		if l, err := ParseListener(text); err == nil {
			if again, err := ParseListener(l.String()); err != nil || again != l {
				t.Errorf("%v came back as %v, %v", l, again, err)
			}
		}
		m := Message{Headers: Headers{H("Warning", text), H("Via", text)}}
		if _, warning := m.Warning(); len(warning) > 200 || strings.ContainsFunc(warning, func(r rune) bool { return r < ' ' || r > '~' || r == '"' }) {
			t.Errorf("the warning %q is not safe to print", warning)
		}
		if v, err := topVia(m.Headers); err == nil && v.addrPort().Port() == 0 {
			t.Errorf("%+v has no port to answer to", v)
		}
	})
}

// FuzzDigest gives one text to a client as a challenge, and to a server as credentials.
func FuzzDigest(f *testing.F) {
	const password = "correct horse battery staple"
	now := time.Unix(1000, 0)
	server := NewAuthenticator("x")
	server.key = []byte("fixed")
	f.Add(`Digest realm="x", nonce="n", qop="auth, auth-int", algorithm=SHA-256, opaque="o", stale=true, userhash=true`)
	f.Add(`Digest realm="x", nonce="I1U8vpY3qJ0hiuZNrke/NVXzKLQ1d7m5Sp/6w1Tfr7M=", algorithm=AKAv1-MD5`)
	f.Add(`Digest username="ann", realm="x", uri="sip:x", response="00", qop=auth, nc=00000001, cnonce="c", ` +
		strings.TrimPrefix(RefusalOf(server.challenge(now, []Algorithm{MD5}, false)).Headers.Get("WWW-Authenticate"), `Digest realm="x", `))
	f.Fuzz(func(t *testing.T, text string) {
		set := milenageSets[0]
		client := &Credentials{Username: "ann", Password: password, AKA: AKAWithOP([16]byte(unhex(t, set.k)), [16]byte(unhex(t, set.op)))}
		if client.accept(new(Reply(401, H("WWW-Authenticate", text))), 0) {
			answer := client.authorize("REGISTER", Dialog{Target: "sip:x"}, nil).Get("Authorization")
			if !strings.HasPrefix(answer, "Digest ") || strings.Contains(answer, password) && !strings.Contains(text, password) {
				t.Errorf("the challenge was accepted, and its answer is %q", answer)
			}
		}
		r := Request{Method: "REGISTER", Message: Message{Headers: Headers{H("Authorization", text)}}}
		if err := server.Verify(now, r, Secret{Password: password}, "ann"); err == nil || RefusalOf(err).Status/100 != 4 {
			t.Errorf("credentials made without the password gave %v", err)
		}
	})
}

// cut returns the messages of a stream up to its first error.
func cut(r io.Reader) (messages [][]byte, err error) {
	for buffered := bufio.NewReaderSize(r, 16); ; {
		data, err := ReadMessage(buffered)
		if err != nil {
			return messages, err
		}
		messages = append(messages, data)
	}
}

func FuzzStream(f *testing.F) {
	f.Add([]byte(options + "\r\n\r\n" + options + options[:20]))
	f.Add([]byte("\nSIP/2.0 200 OK\nContent-Length : 1\n\nxBYE sip:a@x SIP/2.0\r\nl: 70000\r\n\r\n"))
	f.Fuzz(func(t *testing.T, stream []byte) {
		messages, err := cut(bytes.NewReader(stream))
		if !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) && RefusalOf(err).Status/100 != 4 {
			t.Fatalf("it ended with %v", err)
		}
		if slowly, _ := cut(iotest.OneByteReader(bytes.NewReader(stream))); !reflect.DeepEqual(slowly, messages) {
			t.Fatalf("at once it gave %q, and octet by octet %q", messages, slowly)
		}
		for _, data := range messages {
			var found bool
			if stream, found = bytes.CutPrefix(bytes.TrimLeft(stream, "\r\n"), bytes.TrimLeft(data, "\r\n")); !found || len(data) > maxMessageSize {
				t.Fatalf("%q is too long, or is not what came next", data)
			}
			_, body := cutHead(bytes.TrimLeft(data, "\r\n"))
			if _, m, err := ParseMessage(data); err == nil && !bytes.Equal(m.Body, body) {
				t.Fatalf("the stream gives %q the body %q, and the parser %q", data, body, m.Body)
			}
		}
	})
}
