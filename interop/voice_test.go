//go:build linux

package interop

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

// readWAV returns the samples and the rate of a plain 16-bit mono file.
func readWAV(t *testing.T, path string) (samples []int16, rate int) {
	t.Helper()
	data, err := os.ReadFile(path)
	check(t, err)
	_, body, _ := bytes.Cut(data, []byte("data"))
	if len(body) < 4 {
		return nil, 0
	}
	samples = make([]int16, (len(body)-4)/2)
	_, err = binary.Decode(body[4:], binary.LittleEndian, samples)
	check(t, err)
	return samples, int(binary.LittleEndian.Uint32(data[24:]))
}

// eventually is for programs that can only be polled.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	polls, timeout := time.NewTicker(20*time.Millisecond), time.After(rig.Patience)
	defer polls.Stop()
	for !done() {
		select {
		case <-polls.C:
		case <-timeout:
			t.Fatal("waited in vain for", what)
		}
	}
}

func TestSpeechIsRecordedWhole(t *testing.T) {
	needs(t, "espeak-ng")
	dir := t.TempDir()
	spoken, heard := filepath.Join(dir, "spoken.wav"), filepath.Join(dir, "heard.wav")
	start(t, "espeak-ng", "-z", "-w", spoken, "Mayday, all units out").finish()
	serveExample(t)
	bob, alice := exampleUA(t, "bob", "--record", heard), exampleUA(t, "alice", "--play", spoken)
	alice.do("call group fire", "floor_granted", "play_finished")
	alice.do("release", "floor_idle")
	want, rate := readWAV(t, spoken)
	length := len(want) * 8000 / rate
	eventually(t, "the last packet", func() bool { got, _ := readWAV(t, heard); return len(got) >= length })
	bob.finish()

	// One packet more or less at the start would leave next to no correlation.
	got, _ := readWAV(t, heard)
	for _, part := range [][2]int{{0, length / 4}, {0, length}, {length * 3 / 4, length}} {
		var product, a, b float64
		for i := part[0]; i < part[1]; i++ {
			x, y := float64(got[i]), float64(want[min(len(want)-1, (i*rate+4000)/8000)])
			product, a, b = product+x*y, a+x*x, b+y*y
		}
		if correlation := product / math.Sqrt(a*b); !(correlation > 0.9) {
			t.Errorf("samples %v have a correlation of %.2f with the speech", part, correlation)
		}
	}
}

// toneFrames counts the frames that have nearly all their power at 400 Hz.
func toneFrames(samples []int16) (frames int) {
	for at := 0; at+160 <= len(samples); at += 160 {
		var sin, cos, power float64
		for i, s := range samples[at : at+160] {
			phase := 2 * math.Pi * 400 * float64(i) / 8000
			sin, cos, power = sin+float64(s)*math.Sin(phase), cos+float64(s)*math.Cos(phase), power+float64(s)*float64(s)
		}
		if power > 0 && (sin*sin+cos*cos)/80/power > 0.9 {
			frames++
		}
	}
	return frames
}

func serveProtected(t *testing.T, dir string) program {
	t.Helper()
	needs(t, "openssl")
	chain, key := filepath.Join(dir, "chain.pem"), filepath.Join(dir, "key.pem")
	start(t, "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=mcptt",
		"-addext", "subjectAltName=IP:127.0.0.1", "-out", chain, "-keyout", key).finish()
	return serveFile(t, write(t, dir, "server.yaml", `sip: {listen: "tls://127.0.0.1:5061", identity: sip:mcptt@example.org, tls: {certificate: chain.pem, key: key.pem}}
users: [{id: sip:alice@example.org, password: secret}, {id: sip:dave@example.org, password: secret}]
groups: [{id: sip:fire@example.org, protection: required, members: [sip:alice@example.org, sip:dave@example.org]}]`))
}

func TestBaresipListensToAGroup(t *testing.T) {
	for _, how := range []string{"dials", "is invited", "is invited with SRTP"} {
		t.Run(how, func(t *testing.T) {
			needs(t, "baresip")
			dir, account, aliceFlags := t.TempDir(), `outbound="sip:127.0.0.1:5060"`, []string(nil)
			var server program
			if how == "is invited with SRTP" {
				account, server = `outbound="sip:127.0.0.1:5061;transport=tls";mediaenc=srtp-mand`, serveProtected(t, dir)
				aliceFlags = []string{"--server", "tls://127.0.0.1", "--tls-ca", filepath.Join(dir, "chain.pem"), "--srtp"}
			} else {
				server = serveExample(t)
			}
			write(t, dir, "config", fmt.Sprintf("sip_listen 127.0.0.1:5070\nnet_interface 127.0.0.1\ndns_server 127.0.0.1:53\nmodule_path /usr/lib/baresip/modules\n"+
				"module srtp.so\nmodule g711.so\nmodule sndfile.so\nmodule aubridge.so\nmodule_tmp account.so\nmodule_app menu.so\n"+
				"snd_path %s\naudio_player aubridge,echo\naudio_source aubridge,echo\naudio_alert aubridge,bell\n", dir))
			write(t, dir, "accounts", `<sip:dave@example.org>;auth_pass=secret;answermode=auto;`+account+"\n")
			alice, args := exampleUA(t, "alice", aliceFlags...), []string{"-4", "-s", "-f", dir}
			if how == "dials" {
				args = append(args, "-e", "/dial sip:ops@example.org")
			}
			phone := start(t, "baresip", args...)
			if how == "dials" {
				server.await(`call started.*user=sip:dave@example.org`)
				alice.do("call chat ops", "floor_idle")
				alice.do("press", "floor_granted")
			} else {
				server.await(`msg=registration.*dave`)
				alice.do("call group fire", "floor_granted")
			}
			eventually(t, "half a second of the tone", func() bool {
				heard, _ := filepath.Glob(filepath.Join(dir, "*dec.wav"))
				if heard == nil {
					return false
				}
				samples, _ := readWAV(t, heard[0])
				return toneFrames(samples) >= 25
			})
			phone.Stop(syscall.SIGKILL)
		})
	}
}
