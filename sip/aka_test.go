package sip

import (
	"encoding/base64"
	"encoding/hex"
	"slices"
	"strings"
	"testing"
)

// Test sets 1 and 2 of 3GPP TS 35.207.
var milenageSets = []struct{ k, rand, sqn, amf, op, opc, f1, f1star, f2, f3, f4, f5, f5star string }{
	{
		"465b5ce8b199b49faa5f0a2ee238a6bc", "23553cbe9637a89d218ae64dae47bf35", "ff9bb4d0b607", "b9b9",
		"cdc202d5123e20f62b6d676ac72cb318", "cd63cb71954a9f4e48a5994e37a02baf", "4a9ffac354dfafb3", "01cfaf9ec4e871e9",
		"a54211d5e3ba50bf", "b40ba9a3c58b2a05bbf0d987b21bf8cb", "f769bcd751044604127672711c6d3441", "aa689c648370", "451e8beca43b",
	},
	{
		"0396eb317b6d1c36f19c1c84cd6ffd16", "c00d603103dcee52c4478119494202e8", "fd8eef40df7d", "af17",
		"ff53bade17df5d4e793073ce9d7579fa", "53c15671c60a4b731c55b4a441c0bde2", "5df5b31807e258b0", "a8c016e51ef4a343",
		"d3a628ed988620f0", "58c433ff7a7082acd424220f2b67c556", "21a8c1f929702adb3e738488b9f5c5da", "c47783995f72", "30f1197061c1",
	},
}

func unhex(t *testing.T, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(text)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestMilenageMatchesThePublishedSets(t *testing.T) {
	for _, set := range milenageSets {
		a := AKAWithOP([16]byte(unhex(t, set.k)), [16]byte(unhex(t, set.op)))
		random, sqn, amf := [16]byte(unhex(t, set.rand)), [6]byte(unhex(t, set.sqn)), [2]byte(unhex(t, set.amf))
		v, out1, out2, out5 := a.Vector(random, sqn, amf), a.out1(random, sqn, amf), a.out(random, 2), a.out(random, 5)
		got := hex.EncodeToString(slices.Concat(a.OPc[:], v.AUTN[8:], out1[8:], v.RES[:], v.CK[:], v.IK[:], out2[:6], out5[:6]))
		if want := set.opc + set.f1 + set.f1star + set.f2 + set.f3 + set.f4 + set.f5 + set.f5star; got != want {
			t.Errorf("key %s:\n got %s\nwant %s", set.k, got, want)
		}
	}
}

func TestAKAChallenge(t *testing.T) {
	set := milenageSets[0]
	nonce := base64.StdEncoding.EncodeToString(unhex(t, set.rand+"55f328b43577"+set.amf+set.f1))
	challenge := Reply(401, H("WWW-Authenticate", `Digest realm="ims.test", nonce="`+nonce+`", algorithm=AKAv1-MD5`))
	c := &Credentials{Username: "ann@ims.test", AKA: AKAWithOP([16]byte(unhex(t, set.k)), [16]byte(unhex(t, set.op)))}
	answer := func() string {
		if !c.accept(&challenge, 0) {
			return c.Err().Error()
		}
		return c.authorize("REGISTER", Dialog{Target: "sip:ims.test"}, nil).Get("Authorization")
	}

	if got := answer(); !strings.Contains(got, `response="2ba177a2b966eab321b2af00a8c8613d"`) || !strings.Contains(got, "algorithm=AKAv1-MD5") {
		t.Errorf("a fresh challenge: %s", got)
	}
	// AUTS begins with SQN xor f5*.
	if got := answer(); !strings.Contains(got, `auts="`+base64.StdEncoding.EncodeToString(unhex(t, "ba853f3c123c"))) {
		t.Errorf("a replayed challenge: %s", got)
	}
	c.AKA.K[0]++
	if got := answer(); !strings.Contains(got, "not made with this key") {
		t.Errorf("a challenge from another network: %s", got)
	}
}
