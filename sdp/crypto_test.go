package sdp_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/talkburst/talkburst/sdp"
)

const (
	keyText = "QUJDREVGR0hJSktMTU5PUFFSU1RVVldYWVowMQ=="
	gcm     = "AEAD_AES_128_GCM inline:" + keyText
	// otherSuite has the form of the examples in RFC 4568.
	otherSuite = "1 AES_CM_128_HMAC_SHA1_80 inline:PS1uQCVeeCFCanVmcjkpPywjNWhcYD0mXXtxaVBR|2^20|1:32"
)

var key = [28]byte([]byte("ABCDEFGHIJKLMNOPQRSTUVWXYZ01"))

// withCrypto returns the offer with a=crypto lines in both of its streams.
func withCrypto(lines string) []byte {
	lines = "a=crypto:" + strings.ReplaceAll(lines, "\n", "\na=crypto:") + "\n"
	return []byte(strings.NewReplacer("RTP/AVP", "RTP/SAVP", "a=ssrc", lines+"a=ssrc").Replace(offer) + lines)
}

var usableCrypto = map[string]sdp.Crypto{
	"1 " + gcm:                               {Tag: 1, Method: sdp.Inline, Value: key},
	"1 " + strings.TrimRight(gcm, "="):       {Tag: 1, Method: sdp.Inline, Value: key},
	"999999999 " + gcm + "|2^31":             {Tag: 999999999, Method: sdp.Inline, Value: key},
	"1 " + gcm + "|1048576 WSH=128":          {Tag: 1, Method: sdp.Inline, Value: key},
	otherSuite + "\n2 " + gcm + "\n3 " + gcm: {Tag: 2, Method: sdp.Inline, Value: key},
	"1\taead_aes_128_gcm  INLINE:" + keyText: {Tag: 1, Method: sdp.Inline, Value: key},
	"1 AEAD_AES_128_GCM derived:" + keyText:  {Tag: 1, Method: sdp.Derived, Value: key},
	"1 AEAD_AES_128_GCM group:" + keyText:    {Tag: 1, Method: sdp.Group, Value: key},
}

var unusableCrypto = []string{
	otherSuite,
	gcm,
	"x " + gcm,
	"1 " + gcm + "|2^20|1:4",
	"1 " + gcm + "|1:4",
	"1 " + gcm + ";inline:" + keyText,
	"1 " + gcm + "|2^20;inline:" + keyText,
	"1 " + gcm + " UNENCRYPTED_SRTCP",
	"1 " + gcm + " KDR=1 WSH=64",
	"1 AEAD_AES_256_GCM inline:" + keyText,
	"1 AEAD_AES_128_GCM uri:" + keyText,
	"1 AEAD_AES_128_GCM inline:" + keyText[4:],
	"1 AEAD_AES_128_GCM inline:AAAA" + keyText,
	"1 AEAD_AES_128_GCM inline:*" + keyText[1:],
}

func TestTheFirstUsableCryptoLineCounts(t *testing.T) {
	for lines, want := range usableCrypto {
		if d, err := sdp.Parse(withCrypto(lines)); err != nil || d.Audio.Crypto != want || d.Floor.Crypto != want {
			t.Errorf("%q: got %#v and %#v, %v", lines, d.Audio.Crypto, d.Floor.Crypto, err)
		}
	}
}

func TestOtherCryptoLinesAreRefusedWithoutShowingTheKey(t *testing.T) {
	for _, line := range unusableCrypto {
		if _, err := sdp.Parse(withCrypto(line)); !errors.Is(err, sdp.ErrUnacceptable) || strings.Contains(err.Error(), keyText[4:20]) {
			t.Errorf("%q: got %v", line, err)
		}
	}
}

func TestABrokenLineDoesNotShowTheKey(t *testing.T) {
	for _, before := range []string{"\r", "\r inline:", "\rm=", "\rc=IN "} {
		if _, err := sdp.Parse(withCrypto("1 AEAD_AES_128_GCM" + before + keyText)); !errors.Is(err, sdp.ErrMalformed) || strings.Contains(err.Error(), keyText[:8]) {
			t.Errorf("%q: got %v", before, err)
		}
	}
}

func TestCryptoIsWrittenInBothStreams(t *testing.T) {
	d, err := sdp.Parse(withCrypto("7 " + gcm + "|2^20"))
	if text := string(d.Marshal()); err != nil || strings.Count(text, "\r\na=crypto:7 "+gcm+"\r\n") != 2 || !strings.Contains(text, " RTP/SAVP ") {
		t.Errorf("got %s, %v", text, err)
	}
}

func FuzzCrypto(f *testing.F) {
	for lines := range usableCrypto {
		f.Add(lines)
	}
	for _, line := range unusableCrypto {
		f.Add(line)
	}
	f.Add("8_GCM in\rine:" + keyText[:16])
	f.Fuzz(func(t *testing.T, lines string) {
		d, err := sdp.Parse(withCrypto(lines))
		if err != nil {
			if strings.Contains(err.Error(), keyText[:16]) {
				t.Fatalf("the error shows the key: %v", err)
			}
			return
		}
		if !d.Audio.Crypto.Present() {
			t.Fatal("a protected stream was read as a clear one")
		}
		if again, err := sdp.Parse(d.Marshal()); err != nil || again.Audio.Crypto != d.Audio.Crypto || again.Floor.Crypto != d.Floor.Crypto {
			t.Fatalf("%s came back as %s, %v", d.Marshal(), again.Marshal(), err)
		}
	})
}
