package server

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"crypto/tls"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/internal/rig"
	"github.com/talkburst/talkburst/sip"
)

// gcm is RFC 7714 written out, apart from the library that the server uses.
type gcm struct {
	cipher.AEAD
	salt []byte
}

// newGCM derives the session keys (RFC 3711 4.3). label is 0 for SRTP and 3 for SRTCP.
func newGCM(master []byte, label byte) gcm {
	derive := func(label byte) []byte {
		block, _ := aes.NewCipher(master[:16])
		x := append(slices.Clone(master[16:]), 0, 0, 0, 0)
		x[7] ^= label
		block.Encrypt(x, x)
		return x
	}
	block, _ := aes.NewCipher(derive(label))
	aead, _ := cipher.NewGCM(block)
	return gcm{aead, derive(label + 2)[:12]}
}

func (g gcm) nonce(ssrc []byte, index uint32) []byte {
	iv := binary.BigEndian.AppendUint32(slices.Concat([]byte{0, 0}, ssrc, []byte{0, 0}), index)
	subtle.XORBytes(iv, iv, g.salt)
	return iv
}

// secured is a phone on TLS whose media is protected with the keys in the SDP.
type secured struct {
	*phone
	voiceOut, floorOut, voiceIn, floorIn gcm
	index                                uint32
}

func (s *secured) offer(params string) string {
	voiceKey, floorKey := []byte((s.name + strings.Repeat("v", 28))[:28]), []byte((s.name + strings.Repeat("f", 28))[:28])
	s.voiceOut, s.floorOut = newGCM(voiceKey, 0), newGCM(floorKey, 3)
	line := func(key []byte) string {
		return "a=crypto:1 AEAD_AES_128_GCM inline:" + base64.StdEncoding.EncodeToString(key)
	}
	other := "a=crypto:7 AES_CM_128_HMAC_SHA1_80 inline:" + strings.Repeat("x", 40)
	return strings.Replace(s.SDP("0\n"+other+"\n"+line(voiceKey)+"|2^31", params), "RTP/AVP", "RTP/SAVP", 1) + line(floorKey) + "\n"
}

func (s *secured) take(m rig.Message) rig.Message {
	s.lab.t.Helper()
	keys := regexp.MustCompile(`a=crypto:1 AEAD_AES_128_GCM inline:(\S+)`).FindAllStringSubmatch(m.Has("RTP/SAVP").Text, -1)
	if len(keys) != 2 {
		s.lab.t.Fatalf("want two keys in:\n%s", m.Text)
	}
	voiceKey, _ := base64.StdEncoding.DecodeString(keys[0][1])
	floorKey, _ := base64.StdEncoding.DecodeString(keys[1][1])
	s.voiceIn, s.floorIn = newGCM(voiceKey, 0), newGCM(floorKey, 3)
	return m
}

func (s *secured) sealFloor(text string) []byte {
	data, _ := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	s.index++
	trailer := binary.BigEndian.AppendUint32(nil, 1<<31|s.index)
	return slices.Concat(data[:8], s.floorOut.Seal(nil, s.floorOut.nonce(data[4:8], s.index), data[8:], slices.Concat(data[:8], trailer)), trailer)
}

func (s *secured) wantFloor(kind floor.Type) {
	s.lab.t.Helper()
	data, _ := s.Floor.Read(kind.String())
	trailer := data[len(data)-4:]
	body, err := s.floorIn.Open(nil, s.floorIn.nonce(data[4:8], binary.BigEndian.Uint32(trailer)&^(1<<31)), data[8:len(data)-4], slices.Concat(data[:8], trailer))
	if messages, _ := floor.Parse(slices.Concat(data[:8], body)); err != nil || len(messages) != 1 || messages[0].Type != kind {
		s.lab.t.Fatalf("want %v, got %v (%v)", kind, messages, err)
	}
}

func (s *secured) sealVoice(ssrc byte, sequence uint16, words string) []byte {
	header := []byte{0x80, 0, byte(sequence >> 8), byte(sequence), 0, 0, 0, 9, 0, 0, 0, ssrc}
	return slices.Concat(header, s.voiceOut.Seal(nil, s.voiceOut.nonce(header[8:], uint32(sequence)), []byte(words), header))
}

func (s *secured) wantVoice(words string) {
	s.lab.t.Helper()
	data, _ := s.Audio.Read(words)
	if got, err := s.voiceIn.Open(nil, s.voiceIn.nonce(data[8:12], uint32(binary.BigEndian.Uint16(data[2:]))), data[12:], data[:12]); string(got) != words {
		s.lab.t.Fatalf("want %q, got %q (%v)", words, got, err)
	}
}

// startTLS returns a server that also listens for TLS, and what a client needs for that.
func startTLS(t *testing.T, edits ...func(*Config)) (*lab, *tls.Config) {
	t.Helper()
	certificate, pool := rig.Certificate(t)
	return start(t, slices.Insert(edits, 0, func(cfg *Config) {
		cfg.Listen, cfg.TLS = append(cfg.Listen, sip.Listener{Network: sip.TLS, Addr: cfg.Listen[0].Addr}), &tls.Config{Certificates: certificate}
	})...), &tls.Config{RootCAs: pool}
}

func (l *lab) overTLS(name, ip string, config *tls.Config) *phone {
	p := l.peer(name, ip)
	p.Contact += ";+g.3gpp.mcptt"
	p.Tunnel(l.Listeners()[1].Addr, config)
	return p
}

func requireProtection(cfg *Config) { cfg.Groups[0].Protection = Required }

func TestSRTPWithKeysFromSDP(t *testing.T) {
	l, client := startTLS(t, requireProtection)
	alice, bob := &secured{phone: l.overTLS("alice", "127.0.0.1", client).register()}, &secured{phone: l.overTLS("bob", "127.0.0.2", client).register()}
	carol := l.phone("carol") // has no way to get a key

	invite := alice.invite(psi, "", groupBody("prearranged", fire, alice.offer(allParams), ""))
	invited := bob.take(bob.invited().Has("Via: SIP/2.0/TLS", "transport=tls"))
	answer := bob.offer(listener)
	bob.Floor.Send(bob.sealFloor(rig.Request)) // ahead of the key that opens it
	bob.Reply(invited, 200, "", answer)
	alice.take(alice.answered(invite))
	bob.wantFloor(floor.Taken)
	bob.wantFloor(floor.QueuePositionInfo)

	first, forged := alice.sealVoice(1, 7, "one"), alice.sealVoice(1, 8, "two")
	forged[13] ^= 1
	alice.Audio.Send(first)
	alice.Audio.Send(first)
	alice.Audio.Send(forged)
	alice.Audio.Speak(0, "clear")
	alice.Audio.Send(alice.sealVoice(2, 7, "under Bob's key, this would repeat a nonce"))
	alice.Audio.Send(alice.sealVoice(1, 9, "three"))
	bob.wantVoice("one")
	bob.wantVoice("three")

	release := alice.sealFloor(rig.Release)
	alice.Floor.Hex(rig.Release)
	alice.Floor.Send(alice.sealFloor(rig.Request))
	alice.wantFloor(floor.Granted) // so the clear Release has counted for nothing
	alice.Floor.Send(release)
	bob.wantFloor(floor.Granted)
	alice.wantFloor(floor.Taken)
	alice.Floor.Send(release) // a fresh one would get Taken
	alice.Floor.Send(alice.sealFloor(rig.Request))
	alice.wantFloor(floor.QueuePositionInfo)

	alice.call.Do("INVITE", "", alice.SDP(pcmu, listener), 488).Has("must be protected")
	carol.Quiet()
	carol.Response(carol.callFire(allParams), 488).Has("must be protected")
	keysInTheOpen := &secured{phone: carol}
	carol.Response(carol.invite(psi, "", groupBody("prearranged", fire, keysInTheOpen.offer(listener), "")), 488).Has("only over TLS")
}

func TestAClientOnTLSMayDeclineProtectionWhereThatIsOptional(t *testing.T) {
	l, client := startTLS(t)
	alice, bob := l.phone("alice"), l.overTLS("bob", "127.0.0.2", client).register()
	invite := alice.callFire(allParams)
	bob.Reply(bob.invited().Has("RTP/SAVP"), 488, "", "")
	bob.Expect("ACK")
	bob.accept(bob.invited().Has("RTP/AVP", "!a=crypto"), pcmu, listener)
	alice.answered(invite)
	alice.Audio.Speak(0, "clear")
	bob.Audio.Hear(0, "clear")

	// Its dialog takes nothing that comes without TLS.
	outside := l.peer("bob", "127.0.0.2")
	hijack := outside.Dial(id("bob"), psi)
	hijack.URI, hijack.From, hijack.To, hijack.CallID = bob.call.URI, bob.call.From, bob.call.To, bob.call.CallID
	hijack.Do("BYE", "", "", 403)
	bob.hangUp()
}

func TestEndToEndVoiceIsRelayedAsItCame(t *testing.T) {
	l, client := startTLS(t, func(cfg *Config) { cfg.Groups[1].Protection = EndToEnd })
	var nonces []string
	join := func(name, ip string) *secured {
		s := &secured{phone: l.overTLS(name, ip, client).register()}
		s.Response(s.invite(psi, "", groupBody("chat", ops, s.offer(listener), "")), 488).Has("end to end")
		offer := strings.Replace(s.offer(listener), "AEAD_AES_128_GCM inline:", "AEAD_AES_128_GCM group:", 1)
		offer = strings.Replace(offer, "a=crypto:7", "a=ssrc:"+ip[len(ip)-1:]+" cname:x\na=crypto:7", 1)
		nonces = append(nonces, s.answered(s.invite(psi, "", groupBody("chat", ops, offer, ""))).Find(`GCM group:(\S+)`))
		s.Floor.Read("Idle")
		return s
	}
	alice, bob := join("alice", "127.0.0.1"), join("bob", "127.0.0.2")
	alice.Floor.Send(alice.sealFloor(rig.Request))
	alice.Floor.Read("Granted")
	opaque := strings.Repeat("?", 40)
	alice.Audio.Send(alice.sealVoice(2, 1, opaque)) // under Bob's SSRC
	own := alice.sealVoice(1, 2, opaque)
	alice.Audio.Send(own)
	if got, _ := bob.Audio.Read("voice"); !bytes.Equal(got, own) || nonces[0] == "" || nonces[0] != nonces[1] {
		t.Errorf("%x came for %x, and the nonces are %q", got, own, nonces)
	}
}

func TestAUserWithAKeyHasNoClearCall(t *testing.T) {
	l := start(t, func(cfg *Config) { cfg.Users[0].Key, cfg.ProtectPrivate = session.Key{1}, true })
	alice, bob := l.phone("alice"), l.phone("bob")
	alice.Response(alice.invite(psi, "", groupBody("chat", ops, alice.SDP(pcmu, listener), "")), 488).Has("must be protected")
	l.phone("carol")
	bob.Response(bob.invite(psi, "", privateBody(bob.SDP(pcmu, allParams), id("carol"))), 488).Has("must be protected")
}

func TestTheCoreNeedsItsCertificate(t *testing.T) {
	certificate, pool := rig.Certificate(t)
	l, client := startTLS(t, func(cfg *Config) { cfg.TLS.ClientCAs = pool })
	certified := client.Clone()
	certified.Certificates = certificate
	for status, core := range map[int][]*phone{
		401: {l.peer("core", "127.0.0.13"), l.overTLS("core", "127.0.0.13", client), l.overTLS("core", "127.0.0.14", certified)},
		200: {l.overTLS("core", "127.0.0.13", certified)},
	} {
		for _, p := range core {
			p.Dial(id("alice"), psi).Do("SUBSCRIBE", "Event: presence\nP-Asserted-Identity: <"+id("alice")+">", "", status)
		}
	}
}

func TestMediaGoesOnlyToTheListedNetworks(t *testing.T) {
	l := start(t, func(cfg *Config) { cfg.MediaNetworks = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/30")} })
	alice, bob := l.phone("alice"), l.phone("bob")
	elsewhere := func(p *phone) string { return strings.ReplaceAll(p.SDP(pcmu, listener), "127.0.0.1", "127.0.0.9") }
	alice.Response(alice.invite(psi, "", groupBody("chat", ops, elsewhere(alice), "")), 488).Has("no media to the network of 127.0.0.9")
	alice.Response(alice.invite(psi, "", groupBody("chat", ops, alice.SDP(pcmu, listener)+"c=IN IP4 127.0.0.9\n", "")), 488)

	invite := alice.callFire(allParams)
	bob.Reply(bob.invited(), 200, "", elsewhere(bob))
	bob.released()
	alice.Response(invite, 488)
	alice.joinOps().call.Do("INVITE", "", elsewhere(alice), 488)
}
