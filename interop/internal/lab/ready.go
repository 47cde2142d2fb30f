//go:build linux

package lab

import (
	"bytes"
	"fmt"
	"net"
	"time"

	"github.com/talkburst/talkburst/interop/internal/rig"
)

const probe = "REGISTER sip:ims.test SIP/2.0\r\nVia: SIP/2.0/UDP %[1]v;branch=z9hG4bK%[2]d\r\nMax-Forwards: 70\r\n" +
	"From: <sip:probe@ims.test>;tag=1\r\nTo: <sip:probe@ims.test>\r\nCall-ID: probe-%[2]d\r\nCSeq: 1 REGISTER\r\n" +
	"Contact: <sip:probe@%[1]v>\r\nExpires: 60\r\nContent-Length: 0\r\n\r\n"

// awaitReady sends REGISTER until a challenge comes back, which takes all three nodes and both Diameter links.
func (l *Lab) awaitReady() error {
	conn, err := net.Dial("udp", PCSCF)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	buf := make([]byte, 4096)
	const interval = 100 * time.Millisecond
	attempts := time.NewTicker(interval)
	defer attempts.Stop()
	for i := range int(rig.Patience / interval) {
		<-attempts.C
		_, _ = fmt.Fprintf(conn, probe, conn.LocalAddr(), i) // refused until the P-CSCF listens
		_ = conn.SetReadDeadline(time.Now().Add(interval))
		for n, err := conn.Read(buf); err == nil; n, err = conn.Read(buf) {
			if bytes.HasPrefix(buf[:n], []byte("SIP/2.0 401")) {
				return nil
			}
		}
	}
	return fmt.Errorf("the core has not challenged a REGISTER:\n%s", l.Logs())
}
