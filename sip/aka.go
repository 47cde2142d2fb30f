package sip

import (
	"bytes"
	"crypto/aes"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"slices"
)

const algorithmAKA = "AKAv1-MD5"

// AKA is the secret of a SIM, for IMS-AKA (RFC 3310) with Milenage (3GPP TS 35.206).
type AKA struct {
	K, OPc [16]byte
	// SQN is the highest sequence number accepted. A challenge that is not above it is
	// answered with a request to resynchronise.
	SQN [6]byte
}

// AKAWithOP returns the secret for a key and the operator variant OP, from which OPc is derived.
func AKAWithOP(k, op [16]byte) *AKA {
	a := &AKA{K: k}
	a.OPc = xor(a.encrypt(op), op)
	return a
}

// AKAVector is what an HSS gives out for one challenge.
type AKAVector struct {
	AUTN, CK, IK [16]byte
	RES          [8]byte
}

// Vector computes the network's side of a challenge.
func (a *AKA) Vector(random [16]byte, sqn [6]byte, amf [2]byte) AKAVector {
	out1, out2 := a.out1(random, sqn, amf), a.out(random, 2)
	v := AKAVector{CK: a.out(random, 3), IK: a.out(random, 4), RES: [8]byte(out2[8:])}
	subtle.XORBytes(v.AUTN[:], sqn[:], out2[:])
	copy(v.AUTN[6:], amf[:])
	copy(v.AUTN[8:], out1[:8])
	return v
}

// akaAnswer holds RES, or else AUTS if the sequence numbers are out of step.
type akaAnswer struct{ res, auts []byte }

func (a *AKA) answer(nonce string) (*akaAnswer, error) {
	if a == nil {
		return nil, errors.New("the network asks for IMS-AKA, and no AKA key is set")
	}
	raw, err := base64.StdEncoding.DecodeString(nonce)
	if err != nil || len(raw) < 32 {
		return nil, errors.New("the AKA nonce does not hold RAND and AUTN")
	}
	random, autn := [16]byte(raw), raw[16:32]
	var sqn [6]byte
	mask := a.out(random, 2)
	subtle.XORBytes(sqn[:], autn[:6], mask[:])
	v := a.Vector(random, sqn, [2]byte(autn[6:]))
	if subtle.ConstantTimeCompare(v.AUTN[:], autn) != 1 {
		return nil, errors.New("the AKA challenge was not made with this key: check K and OP")
	}
	if bytes.Compare(sqn[:], a.SQN[:]) > 0 {
		a.SQN = sqn
		return &akaAnswer{res: v.RES[:]}, nil
	}
	mask, mac := a.out(random, 5), a.out1(random, a.SQN, [2]byte{}) // TS 33.102 6.3.3
	subtle.XORBytes(sqn[:], a.SQN[:], mask[:])
	return &akaAnswer{auts: slices.Concat(sqn[:], mac[8:])}, nil
}

// out1 is OUT1, whose halves are f1 and f1*.
func (a *AKA) out1(random [16]byte, sqn [6]byte, amf [2]byte) [16]byte {
	in := [16]byte(slices.Concat(sqn[:], amf[:], sqn[:], amf[:]))
	return xor(a.encrypt(xor(a.encrypt(xor(random, a.OPc)), rotate(xor(in, a.OPc), 8))), a.OPc)
}

// out is OUT2 (f5 and f2), OUT3 (f3), OUT4 (f4) or OUT5 (f5*).
func (a *AKA) out(random [16]byte, n int) [16]byte {
	block := rotate(xor(a.encrypt(xor(random, a.OPc)), a.OPc), 4*(n-2))
	block[15] ^= 1 << (n - 2)
	return xor(a.encrypt(block), a.OPc)
}

func (a *AKA) encrypt(block [16]byte) [16]byte {
	cipher, _ := aes.NewCipher(a.K[:]) // fails only for another key length
	cipher.Encrypt(block[:], block[:])
	return block
}

func xor(a, b [16]byte) [16]byte {
	subtle.XORBytes(a[:], a[:], b[:])
	return a
}

func rotate(block [16]byte, octets int) [16]byte {
	return [16]byte(slices.Concat(block[octets:], block[:octets]))
}
