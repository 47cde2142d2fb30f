package capture

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

func unhex(text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

// pcapOf writes a big-endian file by hand.
func pcapOf(link int, frames ...string) []byte {
	file := unhex(fmt.Sprintf("a1b2c3d4 00020004 00000000 00000000 0000ffff %08x", link))
	for _, frame := range frames {
		size := len(unhex(frame))
		file = append(file, unhex(fmt.Sprintf("00000001 00000000 %08x %08x %s", size, size, frame))...)
	}
	return file
}

func ip4(protocol int, fragment, payload string) string {
	return fmt.Sprintf("4500%04x 0001%s 40%02x0000 7f000001 7f000002 %s", 20+len(unhex(payload)), fragment, protocol, payload)
}

func ip6(next int, payload string) string {
	return fmt.Sprintf("60000000 %04x%02x40 %032x %032x %s", len(unhex(payload)), next, 1, 2, payload)
}

const (
	udpHead = "0001 0002 0010 0000"
	text    = "6162636465666768"
	udp     = udpHead + text
	macs    = "000000000000 000000000000"
)

func read(file []byte) (got []string, err error) {
	_, err = Read(bytes.NewReader(file), func(d Datagram) error {
		got = append(got, fmt.Sprintf("%d %v>%v %s", d.Frame, d.From, d.To, d.Data))
		return nil
	})
	return got, err
}

func TestLinkTypesAndFragments(t *testing.T) {
	const v4, v6 = " 127.0.0.1:1>127.0.0.2:2 abcdefgh", " [::1]:1>[::2]:2 abcdefgh"
	plain := ip4(17, "0000", udp)
	for name, tc := range map[string]struct {
		file []byte
		want string
	}{
		"ethernet with padding": {pcapOf(1, macs+"0806 00", macs+"0800"+plain+"00000000"), "2" + v4},
		"two VLAN tags":         {pcapOf(1, macs+"88a8 0001 8100 0002 86dd"+ip6(17, udp)), "1" + v6},
		"cooked":                {pcapOf(113, "0000 0304 0006 0000000000000000 0800"+plain), "1" + v4},
		"cooked, version 2":     {pcapOf(276, "0800 0000 00000001 0304 00 06 0000000000000000"+plain), "1" + v4},
		"BSD loopback":          {pcapOf(0, "02000000"+plain), "1" + v4},
		"IPv4 fragments":        {pcapOf(101, ip4(17, "0001", text), ip4(17, "0001", text), ip4(17, "2000", udpHead)), "3" + v4},
		"IPv6 fragments":        {pcapOf(101, ip6(44, "1100 0008 00000007"+text), ip6(44, "1100 0001 00000007"+udpHead)), "2" + v6},
	} {
		if got, err := read(tc.file); err != nil || !slices.Equal(got, []string{tc.want}) {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

const message = "MESSAGE sip:a@x SIP/2.0\r\nContent-Length: 2\r\n\r\nhi"

func TestSIPOverTCP(t *testing.T) {
	stream := "the end of a message\r\n" + message + "\r\n\r\n" + message + message
	begin := strings.Index(stream, "MESSAGE")
	segment := func(from, to int) string {
		return ip4(6, "0000", fmt.Sprintf("0001 0002 %08x 00000000 5018ffff 00000000 %x", uint32(from-40), stream[from:to])) // the numbers wrap
	}
	got, err := read(pcapOf(101, segment(0, begin), segment(begin, begin+4), segment(90, len(stream)), segment(begin, 50), segment(45, 90), segment(45, 90)))
	want := "5 127.0.0.1:1>127.0.0.2:2 " + message
	if err != nil || !slices.Equal(got, []string{want, want, want}) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestACutOffFileGivesWhatItHas(t *testing.T) {
	frame := ip4(17, "0000", udp)
	whole, first := pcapOf(101, frame, frame), len(pcapOf(101, frame))
	for size := first + 1; size < len(whole); size++ {
		if got, err := read(whole[:size]); len(got) != 1 || !errors.Is(err, ErrCutOff) {
			t.Errorf("%d octets gave %q, %v", size, got, err)
		}
	}
	binary.BigEndian.PutUint32(whole[first+8:], 1<<31-1)
	if got, err := read(whole); len(got) != 1 || !errors.Is(err, ErrCutOff) {
		t.Errorf("a frame of 2 GB gave %q, %v", got, err)
	}
	for _, file := range []string{"", "sip:\n  listen: udp://127.0.0.1:5060\n", string(whole[:10])} {
		if _, err := read([]byte(file)); !errors.Is(err, errNoCapture) {
			t.Errorf("%q gave %v", file, err)
		}
	}
}

func TestWhatIsWrittenIsRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.pcap")
	w, _ := Create(path)
	a, b := netip.MustParseAddrPort("[::1]:1"), netip.MustParseAddrPort("[::2]:2")
	w.Write(session.Packet{Network: sip.TCP, Local: a, Remote: b, Sent: true, Data: []byte(message)})
	w.Write(session.Packet{Network: sip.UDP, Local: a, Remote: b, Data: []byte("x")})
	closeErr := w.Close()
	file, _ := os.ReadFile(path)
	if got, err := read(file); err != nil || closeErr != nil || !slices.Equal(got, []string{"1 [::1]:1>[::2]:2 " + message, "2 [::2]:2>[::1]:1 x"}) {
		t.Errorf("got %q, %v, %v", got, err, closeErr)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(pcapOf(1, macs+"86dd"+ip6(44, "1100 0001 00000007"+udpHead), macs+"0800"+ip4(6, "0000", fmt.Sprintf("0001 0002 00000001 00000000 5018ffff 00000000 %x", message))))
	f.Add(unhex("0a0d0d0a 1c000000 4d3c2b1a 01000000 ffffffffffffffff 1c000000  01000000 14000000 65000000 00000400 14000000" +
		"06000000 44000000 00000000 00000000 00000000 24000000 24000000" + ip4(17, "0000", udp) + "44000000"))
	f.Fuzz(func(t *testing.T, file []byte) {
		if got, _ := read(file); len(got) > len(file) && !bytes.HasPrefix(file, []byte{0x1f, 0x8b}) {
			t.Errorf("%d datagrams from %d octets", len(got), len(file))
		}
	})
}
