package sdp

import (
	"encoding/base64"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	pion "github.com/pion/sdp/v3"
)

const suite = "AEAD_AES_128_GCM"

var errNoSuite = fmt.Errorf("%w: no a=crypto line has %s with one key, no MKI and no session parameters", ErrUnacceptable, suite)

// keyless is an error that quotes a description, where a broken line may have left a key anywhere.
type keyless struct{ error }

var keyLike = regexp.MustCompile(`[A-Za-z0-9+/]{16,}`)

func (e keyless) Error() string { return keyLike.ReplaceAllString(e.error.Error(), "...") }

func (e keyless) Unwrap() error { return e.error }

// KeyMethod says what the octets in an a=crypto line are.
type KeyMethod string

// The key methods. All but Inline are Talkburst's own.
const (
	// Inline is the sender's master key and salt (RFC 4568).
	Inline KeyMethod = "inline"
	// Derived is a public nonce. The keys follow from it, the other side's, and a key that both were given.
	Derived KeyMethod = "derived"
	// Group is the public nonce of a call whose voice is protected end to end. The server's counts.
	Group KeyMethod = "group"
)

// Crypto is an a=crypto line for AEAD_AES_128_GCM (RFC 7714). The zero value is a clear stream.
type Crypto struct {
	Tag    uint32
	Method KeyMethod
	Value  [28]byte
}

// Present reports whether the stream is protected.
func (c Crypto) Present() bool { return c.Method != "" }

// String leaves the value out, since it may be a key.
func (c Crypto) String() string { return string(c.Method) }

func (c Crypto) describe(m *pion.MediaDescription) {
	if c.Present() {
		m.WithValueAttribute("crypto", fmt.Sprintf("%d %s %s:%s", c.Tag, suite, string(c.Method), base64.StdEncoding.EncodeToString(c.Value[:])))
	}
}

// parseCrypto returns the first line that can be used. It is an error if there are only others.
func parseCrypto(m *pion.MediaDescription) (_ Crypto, err error) {
	for _, a := range m.Attributes {
		if !strings.EqualFold(a.Key, "crypto") {
			continue
		}
		if c, ok := readCrypto(strings.Fields(a.Value)); ok {
			return c, nil
		}
		err = errNoSuite
	}
	return Crypto{}, err
}

func readCrypto(fields []string) (c Crypto, ok bool) {
	if len(fields) == 4 && strings.HasPrefix(fields[3], "WSH=") { // only a hint
		fields = fields[:3]
	}
	if len(fields) != 3 || !strings.EqualFold(fields[1], suite) {
		return c, false
	}
	tag, tagErr := strconv.ParseUint(fields[0], 10, 32)
	method, info, _ := strings.Cut(fields[2], ":")
	text, lifetime, _ := strings.Cut(info, "|")
	value, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
	c.Tag, c.Method = uint32(tag), KeyMethod(strings.ToLower(method))
	copy(c.Value[:], value)
	known := c.Method == Inline || c.Method == Derived || c.Method == Group
	return c, known && tagErr == nil && err == nil && len(value) == len(c.Value) && !strings.ContainsAny(lifetime, ":;")
}
