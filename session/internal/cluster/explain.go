package cluster

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/url"
	"time"
)

// explain finds the cause of a time-out, which is all that the client reports for any failure to connect.
func (n *Node) explain(err error) error {
	u, parseErr := url.Parse(n.cfg.Endpoints[0])
	if !errors.Is(err, context.DeadlineExceeded) || parseErr != nil {
		return err
	}
	dialer := &net.Dialer{Timeout: time.Second}
	dial := dialer.Dial
	if u.Scheme == "https" {
		dial = (&tls.Dialer{NetDialer: dialer, Config: n.cfg.TLS}).Dial
	}
	conn, err := dial("tcp", u.Host)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	// In TLS 1.3, the refusal of a client's certificate comes after the handshake.
	_ = conn.SetReadDeadline(time.Now().Add(pace))
	if _, err = conn.Read(make([]byte, 1)); u.Scheme == "https" && err != nil && !errors.Is(err, context.DeadlineExceeded) {
		if op, ok := errors.AsType[*net.OpError](err); ok && !op.Timeout() {
			return err
		}
	}
	return errors.New("it takes connections but gives no answer: it may lack a quorum, or differ on TLS")
}
