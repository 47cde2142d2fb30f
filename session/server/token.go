package server

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

// Only signatures with a public key are taken, so that a key set is no secret.
var signatureAlgorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

// tokenVerifier checks the access tokens of TS 33.180 annex B.
type tokenVerifier struct {
	keys     []jose.JSONWebKey
	expected jwt.Expected
}

func newTokenVerifier(cfg Tokens) (*tokenVerifier, error) {
	var set jose.JSONWebKeySet
	if err := json.Unmarshal(cfg.KeySet, &set); err != nil {
		return nil, fmt.Errorf("it is not a JSON Web Key Set: %w", err)
	}
	v := &tokenVerifier{expected: jwt.Expected{Issuer: cfg.Issuer}}
	if cfg.Audience != "" {
		v.expected.AnyAudience = jwt.Audience{cfg.Audience}
	}
	for _, key := range set.Keys {
		if public := key.Public(); public.Valid() && key.Use != "enc" {
			v.keys = append(v.keys, public)
		}
	}
	if len(v.keys) == 0 {
		return nil, errors.New("the key set holds no RSA, ECDSA or Ed25519 signing key")
	}
	return v, nil
}

// verify returns the MCPTT ID that the token was issued for.
func (v *tokenVerifier) verify(now time.Time, text string) (string, error) {
	token, err := jwt.ParseSigned(text, signatureAlgorithms)
	if err != nil {
		return "", errors.New("it is not a JWT signed with a public key algorithm")
	}
	for _, key := range v.keys {
		var claims struct {
			jwt.Claims
			MCPTTID string `json:"mcptt_id"`
		}
		if id := token.Headers[0].KeyID; id != "" && key.KeyID != "" && id != key.KeyID || token.Claims(key, &claims) != nil {
			continue
		}
		if claims.Expiry == nil {
			return "", errors.New("it has no expiry time")
		}
		return claims.MCPTTID, claims.Validate(v.expected.WithTime(now))
	}
	return "", errors.New("no key of the key set has signed it")
}
