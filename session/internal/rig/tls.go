package rig

import (
	"bufio"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/talkburst/talkburst/sip"
)

// Certificate returns a self-signed certificate for 127.0.0.1, and a pool that trusts it.
func Certificate(t testing.TB) ([]tls.Certificate, *x509.CertPool) {
	t.Helper()
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{IPAddresses: []net.IP{{127, 0, 0, 1}}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		t.Fatal(err)
	}
	certificate, _ := x509.ParseCertificate(der)
	pool := x509.NewCertPool()
	pool.AddCert(certificate)
	return []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}}, pool
}

// Tunnel carries the peer's SIP over a connection to the address: TLS, or with a nil config TCP.
func (p *Peer) Tunnel(to netip.AddrPort, config *tls.Config) {
	p.t.Helper()
	near := Listen(p.t, p.SIP.Addr.Addr().String())
	conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: p.SIP.Addr.Addr().AsSlice()}}).Dial("tcp", to.String())
	if err != nil {
		p.t.Fatal(err)
	}
	if p.SIP.Peer = near.Addr; config != nil {
		config = config.Clone()
		config.ServerName = to.Addr().String()
		conn = tls.Client(conn, config)
	}
	var copying sync.WaitGroup
	copying.Go(func() {
		buf := make([]byte, 65535)
		for n, err := near.conn.Read(buf); err == nil; n, err = near.conn.Read(buf) {
			_, _ = conn.Write(buf[:n])
		}
	})
	copying.Go(func() {
		r := bufio.NewReader(conn)
		for data, err := sip.ReadMessage(r); err == nil; data, err = sip.ReadMessage(r) {
			_, _ = near.conn.WriteToUDPAddrPort(data, p.SIP.Addr)
		}
	})
	p.t.Cleanup(func() {
		_, _ = conn.Close(), near.conn.Close()
		copying.Wait()
	})
}
