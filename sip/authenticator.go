package sip

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/icholy/digest"
)

const nonceLife = 5 * time.Minute

// Authenticator checks digest credentials (RFC 3261 22, MD5). A nonce proves itself by its
// signature, so a challenge costs no memory. It is safe for concurrent use.
type Authenticator struct {
	realm string
	key   []byte

	// Accepted responses are remembered for as long as their nonce lives, so that none is accepted twice.
	mu           sync.Mutex
	seen, before map[string]struct{}
	turned       time.Time
}

// NewAuthenticator returns an Authenticator for a realm.
func NewAuthenticator(realm string) *Authenticator {
	return &Authenticator{realm: realm, key: []byte(rand.Text())}
}

// Verify returns nil if the request proves knowledge of the password under one of the user
// names, and otherwise the challenge or the refusal to send. An empty password matches nothing,
// but is challenged like any other, so that a stranger cannot learn which users exist.
func (a *Authenticator) Verify(now time.Time, r Request, password string, usernames ...string) error {
	for _, line := range slices.Concat(r.Headers.Lines("Authorization"), r.Headers.Lines("Proxy-Authorization")) {
		if !digest.IsDigest(line.Value) {
			continue
		}
		given, err := digest.ParseCredentials(line.Value)
		if err != nil {
			return Refuse(400, "bad "+line.Name+" header")
		}
		if given.Realm != a.realm || given.Response == "" {
			continue
		}
		if password == "" || !slices.Contains(usernames, given.Username) || !responds(given, r.Method, password) {
			return Refuse(403, "wrong user name or password")
		}
		if !a.live(now, given.Nonce) || !a.firstUse(now, strings.ToLower(given.Response)) {
			return a.challenge(now, true)
		}
		return nil
	}
	return a.challenge(now, false)
}

func responds(given *digest.Credentials, method, password string) bool {
	challenge := digest.Challenge{Realm: given.Realm, Nonce: given.Nonce, Algorithm: given.Algorithm}
	if given.QOP != "" {
		challenge.QOP = []string{"auth"}
	}
	want, err := digest.Digest(&challenge, digest.Options{
		Method: method, URI: given.URI, Count: given.Nc, Cnonce: given.Cnonce, Username: given.Username, Password: password,
	})
	return err == nil && hmac.Equal([]byte(want.Response), []byte(strings.ToLower(given.Response)))
}

func (a *Authenticator) challenge(now time.Time, stale bool) error {
	stamp := binary.BigEndian.AppendUint64(nil, uint64(now.Unix()))
	stamp = append(stamp, rand.Text()[:8]...)
	c := digest.Challenge{Realm: a.realm, Nonce: hex.EncodeToString(a.sign(stamp)), Algorithm: "MD5", QOP: []string{"auth"}, Stale: stale}
	return Refuse(401, "", H("WWW-Authenticate", c.String()))
}

const stampSize = 16

func (a *Authenticator) sign(stamp []byte) []byte {
	mac := hmac.New(sha256.New, a.key)
	mac.Write(stamp)
	return mac.Sum(slices.Clone(stamp))[:stampSize+12]
}

func (a *Authenticator) live(now time.Time, nonce string) bool {
	raw, err := hex.DecodeString(nonce)
	if err != nil || len(raw) < stampSize || !hmac.Equal(raw, a.sign(raw[:stampSize])) {
		return false
	}
	return now.Sub(time.Unix(int64(binary.BigEndian.Uint64(raw)), 0)) < nonceLife
}

func (a *Authenticator) firstUse(now time.Time, response string) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if now.Sub(a.turned) >= nonceLife {
		a.before, a.seen, a.turned = a.seen, map[string]struct{}{}, now
	}
	_, recent := a.seen[response]
	_, older := a.before[response]
	a.seen[strings.Clone(response)] = struct{}{}
	return !recent && !older
}
