package cluster

import (
	"bufio"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"net"
	"sync"
	"time"

	"golang.org/x/net/netutil"
)

const (
	mostUnsent      = 16384 // frames for one peer
	mostConnections = 1024
)

type kind string

const (
	kindSend   kind = "send"
	kindAsk    kind = "ask"
	kindPlea   kind = "plea"
	kindAnswer kind = "answer"
)

// frame is one line of JSON from one node to another. An answer comes on the answerer's own connection.
type frame struct {
	Kind kind            `json:"kind"`
	ID   uint64          `json:"id,omitempty"`
	Body json.RawMessage `json:"body"`
}

// peers are the connections to the other nodes. They use TLS with a key that each process draws,
// and whose fingerprint is in its entry in etcd, so they are as trustworthy as etcd is.
type peers struct {
	n                    *Node
	listener             net.Listener
	certificate          tls.Certificate
	address, fingerprint string

	mu     sync.Mutex
	links  map[string]*link
	lastID uint64
	asked  map[uint64]chan reply
}

type reply struct {
	body []byte
	err  error
}

// link is the way to one process.
type link struct {
	member
	unsent chan frame
	stop   func()
}

func fingerprint(certificate []byte) string {
	sum := sha256.Sum256(certificate)
	return hex.EncodeToString(sum[:])
}

func listen(n *Node) (*peers, error) {
	public, private, _ := ed25519.GenerateKey(nil) // the system's source does not fail
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		return nil, err
	}
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(n.cfg.Listen))
	if err != nil {
		return nil, fmt.Errorf("cannot listen on cluster.listen: %w", err)
	}
	p := &peers{
		n: n, listener: netutil.LimitListener(listener, mostConnections), certificate: tls.Certificate{Certificate: [][]byte{certificate}, PrivateKey: private},
		address: listener.Addr().String(), fingerprint: fingerprint(certificate), links: map[string]*link{}, asked: map[uint64]chan reply{},
	}
	n.workers.Go(p.accept)
	return p, nil
}

func (p *peers) close() { _ = p.listener.Close() }

// config leaves the other side's certificate to be checked by its fingerprint, in place of a chain and a name.
func (p *peers) config(known func(fingerprint string) bool) *tls.Config {
	return &tls.Config{
		Certificates: []tls.Certificate{p.certificate}, MinVersion: tls.VersionTLS13, ClientAuth: tls.RequireAnyClientCert,
		InsecureSkipVerify: true, SessionTicketsDisabled: true,
		VerifyConnection: func(s tls.ConnectionState) error {
			if !known(fingerprint(s.PeerCertificates[0].Raw)) {
				return errors.New("that is no node of this cluster")
			}
			return nil
		},
	}
}

func (p *peers) accept() {
	for {
		conn, err := p.listener.Accept()
		if err == nil {
			p.n.workers.Go(func() { p.read(conn) })
		} else if !p.n.pause() {
			return
		}
	}
}

func (p *peers) read(conn net.Conn) {
	n, from := p.n, ""
	ctx, cancel := context.WithCancel(n.ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	secure := tls.Server(conn, p.config(func(fingerprint string) bool {
		return n.awaitView(func() bool { // a new node may be ahead of this one's view
			for name, m := range n.view.members {
				if m.Fingerprint == fingerprint {
					from = name
				}
			}
			return from != ""
		})
	}))
	greeting, greeted := context.WithTimeout(ctx, startTimeout)
	err := secure.HandshakeContext(greeting)
	greeted()
	for frames := json.NewDecoder(secure); err == nil; {
		var f frame
		if err = frames.Decode(&f); err == nil {
			p.handle(from, f)
		}
	}
}

func (p *peers) handle(from string, f frame) {
	answer := func(body []byte) { _ = p.send(from, frame{kindAnswer, f.ID, body}) } // the asker has a time limit
	switch f.Kind {
	case kindSend:
		p.n.handler.Receive(from, f.Body)
	case kindAsk:
		p.n.workers.Go(func() { answer(p.n.handler.Answer(f.Body)) })
	case kindPlea:
		var asked plea
		answer([]byte(encode(json.Unmarshal(f.Body, &asked) == nil && p.n.promise(asked))))
	case kindAnswer:
		p.conclude(f.ID, reply{body: f.Body})
	}
}

func (p *peers) conclude(id uint64, r reply) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if waiting := p.asked[id]; waiting != nil {
		waiting <- r
		delete(p.asked, id)
	}
}

// follow keeps one link for each other member.
func (p *peers) follow(members map[string]member) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for name, l := range p.links {
		if members[name].Run != l.Run || members[name].joined != l.joined {
			l.stop()
			delete(p.links, name)
		}
	}
	for name, m := range members {
		if p.links[name] == nil && m.Run != p.n.run {
			ctx, stop := context.WithCancel(p.n.ctx)
			l := &link{m, make(chan frame, mostUnsent), stop}
			p.links[name] = l
			p.n.workers.Go(func() { p.write(ctx, l) })
		}
	}
}

// write connects when there is something to send. What cannot be sent is lost, as a datagram would be.
func (p *peers) write(ctx context.Context, l *link) {
	dialer := tls.Dialer{NetDialer: &net.Dialer{Timeout: time.Second}, Config: p.config(func(fingerprint string) bool { return fingerprint == l.Fingerprint })}
	if local := p.n.cfg.Listen.Addr(); local.IsValid() {
		dialer.NetDialer.LocalAddr = &net.TCPAddr{IP: local.AsSlice()}
	}
	dialer.NetDialer.Control = limitSilence
	for {
		var first frame
		select {
		case first = <-l.unsent:
		case <-ctx.Done():
			return
		}
		conn, err := dialer.DialContext(ctx, "tcp", l.Address)
		if err == nil {
			p.pump(ctx, conn, l, first)
			continue
		}
		p.fail(first, err)
		for range len(l.unsent) {
			p.fail(<-l.unsent, err)
		}
	}
}

func (p *peers) fail(f frame, err error) {
	if f.Kind != kindAnswer {
		p.conclude(f.ID, reply{err: err})
	}
}

func (p *peers) pump(ctx context.Context, conn net.Conn, l *link, f frame) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	p.n.workers.Go(func() { // nothing comes this way but the end
		_, _ = conn.Read(make([]byte, 1))
		cancel()
	})
	w := bufio.NewWriter(conn)
	for frames := json.NewEncoder(w); ; {
		_ = conn.SetWriteDeadline(time.Now().Add(requestTimeout))
		if frames.Encode(f) != nil || len(l.unsent) == 0 && w.Flush() != nil {
			return
		}
		select {
		case f = <-l.unsent:
		case <-ctx.Done():
			return
		}
	}
}

func (p *peers) send(to string, f frame) error {
	p.mu.Lock()
	l := p.links[to]
	p.mu.Unlock()
	if l == nil {
		return fmt.Errorf("there is no node %s", to)
	}
	select {
	case l.unsent <- f:
		return nil
	default:
		return fmt.Errorf("node %s does not keep up", to)
	}
}

func (p *peers) ask(ctx context.Context, to string, k kind, body []byte) ([]byte, error) {
	waiting := make(chan reply, 1)
	p.mu.Lock()
	p.lastID++
	id := p.lastID
	p.asked[id] = waiting
	p.mu.Unlock()
	if err := p.send(to, frame{k, id, body}); err != nil {
		p.conclude(id, reply{err: err})
	}
	defer context.AfterFunc(ctx, func() { p.conclude(id, reply{err: fmt.Errorf("node %s does not answer", to)}) })()
	r := <-waiting
	return r.body, r.err
}

// Send passes JSON to another node's Handler.Receive, without waiting. It may be lost.
func (n *Node) Send(to string, body []byte) error {
	return n.peers.send(to, frame{Kind: kindSend, Body: body})
}

// Ask returns the JSON with which another node's Handler answers.
func (n *Node) Ask(ctx context.Context, to string, body []byte) ([]byte, error) {
	return n.peers.ask(ctx, to, kindAsk, body)
}
