package sip

import (
	"cmp"
	"crypto/hmac"
	"crypto/md5"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/icholy/digest"
)

const nonceLife = 5 * time.Minute

// md5Only matches the clients that give up if any one of the challenges is not MD5.
var md5Only = regexp.MustCompile(`^baresip v[012]\.`)

// Algorithm is the hash of a digest.
type Algorithm string

// The algorithms.
const (
	MD5    Algorithm = "MD5"
	SHA256 Algorithm = "SHA-256"
)

// Hash returns what can stand in for a password: the hash of "username:realm:password", in hex.
func (a Algorithm) Hash(username, realm, password string) string {
	text := []byte(username + ":" + realm + ":" + password)
	if a == MD5 {
		return fmt.Sprintf("%x", md5.Sum(text))
	}
	return fmt.Sprintf("%x", sha256.Sum256(text))
}

// Secret is a password, or in its place its Hash under one algorithm or both.
type Secret struct{ Password, MD5, SHA256 string }

func (s Secret) hash(a Algorithm) string {
	return strings.ToLower(map[Algorithm]string{MD5: s.MD5, SHA256: s.SHA256}[a])
}

// ErrWrongPassword is the refusal of a digest that does not match.
var ErrWrongPassword = Refuse(403, "wrong user name or password")

// Authenticator checks digest credentials (RFC 3261 22, RFC 8760). A nonce proves itself by its
// signature, so a challenge costs no memory. It is safe for concurrent use.
type Authenticator struct {
	realm      string
	key        []byte
	algorithms []Algorithm

	// Accepted responses are remembered for as long as their nonce lives, so that none is accepted twice.
	mu           sync.Mutex
	seen, before map[string]struct{}
	turned       time.Time
}

// NewAuthenticator returns an Authenticator for a realm, which offers the algorithms in that order.
// The default is MD5 and then SHA-256, since many clients read only the first challenge.
func NewAuthenticator(realm string, algorithms ...Algorithm) *Authenticator {
	if len(algorithms) == 0 {
		algorithms = []Algorithm{MD5, SHA256}
	}
	return &Authenticator{realm: realm, key: []byte(rand.Text()), algorithms: algorithms}
}

// Verify returns nil if the request proves knowledge of the secret under one of the user
// names, and otherwise the challenge or the refusal to send. An empty secret matches nothing,
// but is challenged like any other, so that a stranger cannot learn which users exist.
func (a *Authenticator) Verify(now time.Time, r Request, secret Secret, usernames ...string) error {
	offered := slices.DeleteFunc(slices.Clone(a.algorithms), func(algorithm Algorithm) bool {
		return secret.Password == "" && secret != Secret{} && secret.hash(algorithm) == ""
	})
	if slices.Contains(offered, MD5) && md5Only.MatchString(r.Headers.Get("User-Agent")) {
		offered = []Algorithm{MD5}
	}
	for _, line := range slices.Concat(r.Headers.Lines("Authorization"), r.Headers.Lines("Proxy-Authorization")) {
		if !digest.IsDigest(line.Value) {
			continue
		}
		given, err := digest.ParseCredentials(line.Value)
		if err != nil {
			return Refuse(400, "bad "+line.Name+" header")
		}
		algorithm := Algorithm(strings.ToUpper(cmp.Or(given.Algorithm, "MD5")))
		if given.Realm != a.realm || given.Response == "" || !slices.Contains(offered, algorithm) {
			continue
		}
		if !a.live(now, given.Nonce) { // first, so that a guess needs a challenge
			return a.challenge(now, offered, true)
		}
		if secret == (Secret{}) || !slices.Contains(usernames, given.Username) || !responds(given, r.Method, algorithm, secret) {
			return ErrWrongPassword
		}
		if !a.firstUse(now, strings.ToLower(given.Response)) {
			return a.challenge(now, offered, true)
		}
		return nil
	}
	return a.challenge(now, offered, false)
}

func responds(given *digest.Credentials, method string, algorithm Algorithm, secret Secret) bool {
	challenge := digest.Challenge{Realm: given.Realm, Nonce: given.Nonce, Algorithm: string(algorithm)}
	if given.QOP != "" {
		challenge.QOP = []string{"auth"}
	}
	want, err := digest.Digest(&challenge, digest.Options{
		Method: method, URI: given.URI, Count: given.Nc, Cnonce: given.Cnonce, Username: given.Username, Password: secret.Password, A1: secret.hash(algorithm),
	})
	return err == nil && hmac.Equal([]byte(want.Response), []byte(strings.ToLower(given.Response)))
}

func (a *Authenticator) challenge(now time.Time, offered []Algorithm, stale bool) error {
	stamp := binary.BigEndian.AppendUint64(nil, uint64(now.Unix()))
	stamp = append(stamp, rand.Text()[:8]...)
	c := digest.Challenge{Realm: a.realm, Nonce: hex.EncodeToString(a.sign(stamp)), QOP: []string{"auth"}, Stale: stale}
	var headers Headers
	for _, algorithm := range offered {
		c.Algorithm = string(algorithm)
		headers = append(headers, H("WWW-Authenticate", c.String()))
	}
	return Refuse(401, "", headers...)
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
