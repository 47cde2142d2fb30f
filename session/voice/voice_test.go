package voice

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/zaf/g711"

	"github.com/talkburst/talkburst/sdp"
)

var (
	pcmu      = sdp.Format{Codec: sdp.PCMU}
	efficient = sdp.Format{Codec: sdp.AMRWB}
	aligned   = sdp.Format{Codec: sdp.AMRWB, Params: "octet-align=1"}
)

// sineWAV is 200 ms at half of full scale, behind a chunk of odd size that must be skipped.
func sineWAV(f wavFormat, hertz float64) []byte {
	var data []byte
	le := binary.LittleEndian
	for i := range int(f.Rate) / 5 * int(f.Channels) {
		v := math.Sin(2*math.Pi*hertz*float64(i/int(f.Channels))/float64(f.Rate)) / 2
		switch {
		case f.Encoding == wavFloat:
			data = le.AppendUint32(data, math.Float32bits(float32(v)))
		case f.Encoding == wavALaw:
			data = append(data, g711.EncodeAlawFrame(int16(v*fullScale)))
		case f.Depth == 8:
			data = append(data, byte(128+v*128))
		default:
			data = append(data, le.AppendUint32(nil, uint32(int32(v*(1<<31))))[4-f.Depth/8:]...)
		}
	}
	head, _ := binary.Append([]byte("RIFF\x00\x00\x00\x00WAVEfmt \x10\x00\x00\x00"), le, f)
	return append(le.AppendUint32(append(head, "LIST\x01\x00\x00\x00x\x00data"...), uint32(len(data))), data...)
}

// play returns the payloads of one burst, up to the end of the sound.
func play(t *testing.T, file []byte, f sdp.Format) (payloads [][]byte) {
	t.Helper()
	p, err := Load(bytes.NewReader(file))
	if err != nil {
		t.Fatal(err)
	}
	for next := p.Burst(f); ; {
		payload := next()
		if len(p.Ended()) > 0 {
			return payloads
		}
		payloads = append(payloads, payload)
	}
}

// errorOf returns the largest distance from a sine, away from the ends.
func errorOf(payloads [][]byte, hertz, level float64) (worst float64) {
	for i, b := range bytes.Join(payloads, nil)[:1500] {
		if i > 100 {
			worst = max(worst, math.Abs(float64(g711.DecodeUlawFrame(b))/fullScale-level*math.Sin(2*math.Pi*hertz*float64(i)/8000)))
		}
	}
	return worst
}

func TestWAVFilesAreConverted(t *testing.T) {
	for _, f := range []wavFormat{
		{Encoding: wavPCM, Channels: 1, Rate: 8000, Depth: 16}, {Encoding: wavPCM, Channels: 1, Rate: 11025, Depth: 8},
		{Encoding: wavPCM, Channels: 2, Rate: 44100, Depth: 24}, {Encoding: wavPCM, Channels: 6, Rate: 48000, Depth: 32},
		{Encoding: wavFloat, Channels: 2, Rate: 16000, Depth: 32}, {Encoding: wavALaw, Channels: 1, Rate: 8000, Depth: 8},
	} {
		if payloads := play(t, sineWAV(f, 1000), pcmu); len(payloads) != 10 || errorOf(payloads, 1000, 0.5) > 0.04 {
			t.Errorf("%+v gave %d packets with an error of %.3f", f, len(payloads), errorOf(payloads, 1000, 0.5))
		}
	}
}

func TestSoundAboveTheBandDoesNotFoldBack(t *testing.T) {
	if level := errorOf(play(t, sineWAV(wavFormat{Encoding: wavPCM, Channels: 1, Rate: 48000, Depth: 16}, 6000), pcmu), 0, 0); level > 0.005 {
		t.Errorf("6 kHz comes through at %.3f", level)
	}
}

func TestBadFilesNameTheirFault(t *testing.T) {
	for want, file := range map[string]string{
		"empty": "", "neither a WAV": "ID3 and so on", "narrowband": "#!AMR\n\x04", "no sound": amrMagic,
		"frame is cut short": amrMagic + "\x14\x00", "type 10": amrMagic + "\x54", "header is cut short": "RIFF....WAVEfmt ",
		"encoding 2": string(sineWAV(wavFormat{Encoding: 2, Channels: 1, Rate: 8000, Depth: 16}, 1)),
	} {
		if _, err := Load(strings.NewReader(file)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func record(t *testing.T, amr bool, packets ...Packet) []byte {
	t.Helper()
	file, err := os.Create(filepath.Join(t.TempDir(), "heard"))
	if err != nil {
		t.Fatal(err)
	}
	open := RecordWAV
	if amr {
		open = RecordAMRWB
	}
	r, _ := open(file)
	for _, p := range packets {
		r.Hear(p)
	}
	content, _ := os.ReadFile(file.Name())
	if r.Err() != nil || file.Close() != nil {
		t.Fatal(r.Err())
	}
	return content
}

// The frame is comfort noise: type 9, 40 bits. The payloads are worked out by hand from RFC 4867 4.3 and 4.4.
func TestBothAMRPackings(t *testing.T) {
	const file = amrMagic + "\x4c\x12\x34\x56\x78\x9a"
	for f, want := range map[sdp.Format]string{aligned: "f04c123456789a", efficient: "f4c48d159e2680"} {
		payload := play(t, []byte(file), f)[0]
		if hex.EncodeToString(payload) != want {
			t.Errorf("%v: want %s, got %x", f, want, payload)
		}
		if got := record(t, true, Packet{Format: f, Payload: payload}, Packet{Format: f, Sequence: 1, Payload: payload[:4]}); string(got) != file {
			t.Errorf("%v: recorded %q", f, got)
		}
	}
}

func TestEveryAMRModeSurvivesTheTrip(t *testing.T) {
	file := []byte(amrMagic)
	for mode, size := range []int{132, 177, 253, 285, 317, 365, 397, 461, 477} {
		file = append(append(file, byte(mode<<3|4)), bytes.Repeat([]byte{0xa5}, size/8)...)
		file = append(file, 0x80) // no size is a multiple of 8
	}
	for _, f := range []sdp.Format{aligned, efficient} {
		var packets []Packet
		for i, payload := range play(t, file, f) {
			packets = append(packets, Packet{Format: f, Sequence: uint16(i), Payload: payload})
		}
		if got := record(t, true, packets...); !bytes.Equal(got, file) {
			t.Errorf("%v: want %x, got %x", f, file, got)
		}
	}
}

func TestARecordingIsInOrderAndHasNoRepeats(t *testing.T) {
	var packets []Packet
	for _, n := range []uint16{0, 2, 2, 1, 3} {
		packets = append(packets, Packet{Format: pcmu, Sequence: 65534 + n, Payload: []byte{byte(0xff - n)}})
	}
	const want = "RIFF,\x00\x00\x00WAVEfmt \x10\x00\x00\x00\x01\x00\x01\x00\x40\x1f\x00\x00\x80\x3e\x00\x00\x02\x00\x10\x00data\x08\x00\x00\x00\x00\x00\x08\x00\x10\x00\x18\x00"
	if got := record(t, false, packets...); string(got) != want {
		t.Errorf("got %q", got)
	}
}

// In mu-law, 0xff-n is 8n. The second talker is heard during the middle of the first one's burst.
func TestTalkersWhoAreHeardAtOnceAreMixed(t *testing.T) {
	var packets []Packet
	for _, p := range [][3]byte{{1, 0, 1}, {2, 7, 4}, {1, 1, 1}, {2, 8, 4}, {2, 9, 4}, {1, 2, 1}, {1, 3, 1}, {1, 4, 1}} {
		packets = append(packets, Packet{Format: pcmu, SSRC: uint32(p[0]), Sequence: uint16(p[1]), Payload: []byte{0xff - p[2]}})
	}
	if got := record(t, false, packets...)[44:]; !bytes.Equal(got, []byte{8, 0, 40, 0, 40, 0, 40, 0, 8, 0}) {
		t.Errorf("got %v", got)
	}
}

func ExampleLoad() {
	player, err := Load(strings.NewReader("#!AMR-WB\n\x4c\x12\x34\x56\x78\x9a"))
	if err != nil {
		panic(err)
	}
	next := player.Burst(sdp.Format{Codec: sdp.AMRWB, Params: "octet-align=1"})
	fmt.Printf("%v %x\n", player.Codecs(), next())
	// Output: [AMR-WB] f04c123456789a
}
