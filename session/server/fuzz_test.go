package server

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/sip"
)

// FuzzToken signs what it is given, so that the claims are reached, and also tries it unsigned and as a key set.
func FuzzToken(f *testing.F) {
	encode := base64.RawURLEncoding.EncodeToString
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	keySet := `{"keys":[{"kty":"OKP","crv":"Ed25519","kid":"a","x":"` + encode(key[ed25519.SeedSize:]) + `"}]}`
	v, err := newTokenVerifier(Tokens{KeySet: []byte(keySet), Issuer: "idms", Audience: "mcptt"})
	if err != nil {
		f.Fatal(err)
	}
	sign := func(header, claims string) (unsigned, signed string) {
		text := encode([]byte(header)) + "." + encode([]byte(claims))
		return text + ".", text + "." + encode(ed25519.Sign(key, []byte(text)))
	}
	const header, claims = `{"alg":"EdDSA","kid":"a"}`, `{"iss":"idms","aud":["mcptt"],"nbf":1,"exp":2000,"mcptt_id":"sip:bob@x"}`
	now := time.Unix(1000, 0)
	_, good := sign(header, claims)
	if id, err := v.verify(now, good); id != "sip:bob@x" || err != nil {
		f.Fatalf("got %q, %v", id, err)
	}
	f.Add(header, claims)
	f.Add(`{"alg":"none"}`, claims)
	f.Add(`{"alg":"ES256","crit":["b64"],"b64":false}`, keySet)
	f.Add(header, `{"keys":[{"kty":"RSA","n":"AQAB","e":"AQAB"},{"kty":"EC","crv":"P-256","x":"AA","y":"AA"},{"kty":"oct","k":"AA"}]}`)
	f.Fuzz(func(t *testing.T, header, claims string) {
		unsigned, signed := sign(header, claims)
		for _, text := range []string{unsigned, claims} {
			if id, err := v.verify(now, text); err == nil {
				t.Fatalf("%q has no signature, and proved %q", text, id)
			}
		}
		_, err := v.verify(now, signed)
		var fields map[string]json.RawMessage
		if _ = json.Unmarshal([]byte(claims), &fields); err == nil && (fields["exp"] == nil || fields["iss"] == nil || fields["aud"] == nil) {
			t.Fatalf("%s was accepted", claims)
		}
		if err != nil && strings.Contains(err.Error(), signed[len(unsigned):]) {
			t.Fatalf("the error shows the token: %v", err)
		}
		if other, err := newTokenVerifier(Tokens{KeySet: []byte(claims)}); err == nil {
			if id, err := other.verify(now, good[:strings.LastIndexByte(good, '.')+1]); err == nil {
				t.Fatalf("with the keys %s, a token without a signature proved %q", claims, id)
			}
		}
	})
}

func FuzzExpires(f *testing.F) {
	for _, text := range []string{"0", "0600", "4294967296", "-1", "1e3"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		d, err := parseExpires(text, time.Hour)
		if again, _ := parseExpires(seconds(d), time.Hour); d < 0 || again != d || err != nil && sip.RefusalOf(err).Status != 400 {
			t.Fatalf("got %v, %v, which came back as %v", d, err, again)
		}
	})
}
