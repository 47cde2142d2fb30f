package session

import (
	"encoding/hex"
	"errors"
	"strings"
)

// Key is a provisioned secret, from which the keys of SRTP and SRTCP are derived. The zero value is no key.
type Key [16]byte

// ParseKey reads 32 hex digits. Its error does not repeat them.
func ParseKey(text string) (k Key, err error) {
	raw, err := hex.DecodeString(strings.TrimSpace(text))
	if copy(k[:], raw); err != nil || len(raw) != len(k) || !k.Present() {
		return Key{}, errors.New("a key is 32 random hex digits, as from: talkburst config key")
	}
	return k, nil
}

// Present reports whether there is a key.
func (k Key) Present() bool { return k != Key{} }

// String keeps the key out of logs.
func (Key) String() string { return "(secret)" }
