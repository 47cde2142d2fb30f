package sip

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/icholy/digest"
)

// Credentials answer digest challenges for one user. They belong to one Owner.
type Credentials struct {
	Username, Password string
	// AKA, if set, answers AKAv1-MD5 challenges.
	AKA *AKA

	challenge *digest.Challenge
	aka       *akaAnswer // set if the challenge is one of AKA
	header    string     // Authorization or Proxy-Authorization
	count     int
	failure   error
	fresh     bool // the challenge has just come, and the next request answers it
}

// accept takes the challenge in r, and reports whether the request is worth sending again.
// earlier is the number of challenges that the request has had already.
func (c *Credentials) accept(r *Response, earlier int) bool {
	name, header := "WWW-Authenticate", "Authorization"
	if r.Status == 407 {
		name, header = "Proxy-Authenticate", "Proxy-Authorization"
	}
	if c == nil || r.Status != 401 && r.Status != 407 || earlier >= 3 {
		return false
	}
	lines := r.Headers.Lines(name)
	if i := slices.IndexFunc(lines, func(h Header) bool { return strings.Contains(h.Value, string(SHA256)) }); i > 0 && c.AKA == nil {
		lines[0], lines[i] = lines[i], lines[0]
	}
	for _, line := range lines {
		challenge, err := digest.ParseChallenge(line.Value)
		if err != nil {
			continue
		}
		for i, qop := range challenge.QOP {
			challenge.QOP[i] = strings.TrimSpace(qop)
		}
		// The same nonce again means that the password is wrong. A new one need not: Kamailio's S-CSCF
		// sends its challenge before it has stored it, and challenges a quick answer anew.
		if earlier > 0 && !challenge.Stale && c.challenge != nil && challenge.Nonce == c.challenge.Nonce {
			continue
		}
		var aka *akaAnswer
		if strings.EqualFold(challenge.Algorithm, algorithmAKA) {
			if aka, c.failure = c.AKA.answer(challenge.Nonce); c.failure != nil {
				continue
			}
			challenge.Algorithm = "MD5" // AKA only supplies the password (RFC 3310 3.3)
		}
		if digest.CanDigest(challenge) {
			c.challenge, c.aka, c.header, c.count, c.fresh = challenge, aka, header, 0, true
			return true
		}
	}
	return false
}

// Err returns why the last AKA challenge went unanswered, or nil.
func (c *Credentials) Err() error { return c.failure }

// Announce returns the Authorization header that names the private identity in the first
// REGISTER to an IMS core (TS 24.229 5.1.1.2.1). The answer to a challenge takes its place.
func (c *Credentials) Announce(realm string) Header {
	return H("Authorization", fmt.Sprintf(`Digest username=%q, realm=%q, nonce="", uri="sip:%s", response=""`, c.Username, realm, realm))
}

// authorize returns the credentials for a request. A first request straight to the server
// reuses the last nonce, which saves a round trip at the start of a call.
func (c *Credentials) authorize(method string, d Dialog, body []byte) Headers {
	if c == nil || c.challenge == nil {
		return nil
	}
	reuse := method != "REGISTER" && d.RemoteTag == "" && len(d.Routes) == 0 && len(c.challenge.QOP) > 0 && c.aka == nil
	if !c.fresh && !reuse {
		return nil
	}
	c.fresh = false
	c.count++
	password := c.Password
	if c.aka != nil {
		password = string(c.aka.res)
	}
	answer, err := digest.Digest(c.challenge, digest.Options{
		Method: method, URI: d.Target, Count: c.count, Username: c.Username, Password: password,
		GetBody: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil },
	})
	if err != nil {
		return nil
	}
	if c.aka == nil {
		return Headers{H(c.header, answer.String())}
	}
	answer.Algorithm = algorithmAKA
	if c.aka.auts == nil {
		return Headers{H(c.header, answer.String())}
	}
	return Headers{H(c.header, answer.String()+`, auts="`+base64.StdEncoding.EncodeToString(c.aka.auts)+`"`)}
}
