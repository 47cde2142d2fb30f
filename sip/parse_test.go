package sip

import (
	"bufio"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

const options = "OPTIONS sip:a@x SIP/2.0\r\nv: SIP/2.0/TCP 127.0.0.1\r\nk: timer,\r\n 100rel\r\nl: 2\r\n\r\nhi"

func TestParseMessageTakesCompactAndFoldedHeaders(t *testing.T) {
	for _, text := range []string{options, strings.ReplaceAll(options, "\r\n", "\n"), "\r\n" + options + "left over"} {
		line, m, err := ParseMessage([]byte(text))
		if err != nil || line != "OPTIONS sip:a@x SIP/2.0" || !m.Headers.Has("Supported", "100rel") || string(m.Body) != "hi" {
			t.Errorf("%q gave %q, %+v, %v", text, line, m, err)
		}
	}
}

func TestReadMessageCutsAStream(t *testing.T) {
	r := bufio.NewReader(iotest.OneByteReader(strings.NewReader(options + "\r\n\r\n" + options + options[:20])))
	for _, want := range []string{options, "", options} {
		if got, err := ReadMessage(r); string(got) != want || err != nil {
			t.Fatalf("want %q, got %q, %v", want, got, err)
		}
	}
	if _, err := ReadMessage(r); !errors.Is(err, io.EOF) {
		t.Errorf("half a message gave %v", err)
	}
	for length, status := range map[string]int{"x": 400, "-1": 400, "70000": 413, "0\r\nContent-Length: 2": 400, "x\r\nl: 2": 400} {
		if _, err := ReadMessage(bufio.NewReader(strings.NewReader(strings.Replace(options, "l: 2", "l: "+length, 1)))); RefusalOf(err).Status != status {
			t.Errorf("a length of %s gave %v", length, err)
		}
	}
}

func TestAddressesKeepQuotedSeparators(t *testing.T) {
	a, err := ParseAddress(`"A; <b>" <sip:a@x;transport=tcp> ; pub-gruu="sip:a@x;gr=1" ;TAG = 7`)
	if err != nil || a.URI != "sip:a@x;transport=tcp" || a.Tag() != "7" || a.Params.Get("pub-gruu") != "sip:a@x;gr=1" {
		t.Errorf("got %+v, %v", a, err)
	}
}

func TestIdentities(t *testing.T) {
	for uri, want := range map[string]string{
		"SIP:alice@Example.ORG:5060;user=ip": "sip:alice@example.org", "sip:%61lice@example.org": "sip:alice@example.org",
		"tel:+1-555-(0100)": "tel:+15550100", "alice": "", ":00": "", "tel:-;a": "", "sip:alice%3Ax@x": "sip:alice%3Ax@x",
		"sip:@alice@x": "", "sip:a@x\u00a0;b": "", "sip:a@x[::1]": "", "sip:a[::1]@x": "", "sip:a@[::1]x": "",
		"sip:a@[::1]:5060": "sip:a@[::1]", "sip:[::1];lr": "sip:[::1]", "sip:x;maddr=[::1]": "sip:x",
	} {
		if got := Identity(uri); got != want {
			t.Errorf("%s: want %q, got %q", uri, want, got)
		}
	}
}

func FuzzMessage(f *testing.F) {
	body := Content{SDP: []byte("v=0\r\n"), Info: &Info{SessionType: Chat}, Recipients: []string{"sip:a@x"}, Presence: &Presence{User: "sip:a@x"}}.Message()
	f.Add(options)
	f.Add("INVITE sip:a@x SIP/2.0\r\nf: <sip:b@x>;tag=1\r\nt: sip:a@x\r\ni: 1\r\nCSeq: 1 INVITE\r\nc: " + body.Headers.Get("Content-Type") + "\r\n\r\n" + string(body.Body))
	f.Fuzz(func(t *testing.T, text string) {
		frame, err := parseFrame([]byte(text))
		if _, contentErr := frame.Content(); contentErr != nil && RefusalOf(contentErr).Status/100 != 4 {
			t.Errorf("a bad body gave %v", contentErr)
		}
		if r, requestErr := frame.request(); err == nil && requestErr == nil && (r.CallID == "" || r.From.URI == "") {
			t.Errorf("%+v was accepted", r)
		}
		_, _ = topVia(frame.Headers)
	})
}
