// Package admin is the operator's side of a server: the HTTP API, the console, the metrics and the record.
package admin

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"

	"github.com/talkburst/talkburst/session/server"
)

const mostConnections = 256

// Config is the part of the configuration that concerns the operator.
type Config struct {
	// Listen is not valid if there is to be no HTTP.
	Listen netip.AddrPort
	// Token may be empty only on loopback.
	Token string
	// Certificates turn HTTP into HTTPS.
	Certificates []tls.Certificate
	// Record is the file that events are added to.
	Record string
}

// Validate refuses to leave the API open beyond loopback.
func (c Config) Validate() error {
	if c.Listen.IsValid() && !c.Listen.Addr().IsLoopback() && c.Token == "" {
		return fmt.Errorf("%v is beyond loopback, which needs admin.token", c.Listen)
	}
	return nil
}

// Admin watches one server.
type Admin struct {
	cfg      atomic.Pointer[Config]
	version  string
	started  time.Time
	log      *slog.Logger
	listener net.Listener // nil without HTTP
	http     *http.Server
	feed     *feed
	metrics  *metrics
	record   *record

	server *server.Server
	reload func() error
}

// Open binds the port and opens the record, so that neither can fail once the server runs.
func Open(cfg Config, version string, log *slog.Logger) (*Admin, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	a := &Admin{version: version, started: time.Now(), log: cmp.Or(log, slog.New(slog.DiscardHandler)), metrics: newMetrics(version)}
	a.cfg.Store(&cfg)
	file, err := openRecord(cfg.Record)
	if err != nil {
		return nil, err
	}
	a.record = &record{log: a.log}
	a.record.use(file)
	if cfg.Listen.IsValid() {
		if a.listener, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(cfg.Listen)); err != nil {
			a.record.use(nil)
			return nil, fmt.Errorf("cannot listen on admin.listen: %w", err)
		}
	}
	a.feed = newFeed(a.metrics, a.record)
	return a, nil
}

// Events returns the value for server.Config.Events, which is nil if nothing would use them.
func (a *Admin) Events() func(server.Event) {
	if a.listener == nil && a.cfg.Load().Record == "" {
		return nil
	}
	return a.feed.add
}

// URL returns the console's address, or "" without HTTP.
func (a *Admin) URL() string {
	switch {
	case a.listener == nil:
		return ""
	case a.cfg.Load().Certificates != nil:
		return "https://" + a.listener.Addr().String() + "/"
	}
	return "http://" + a.listener.Addr().String() + "/"
}

// Serve begins to answer. reload carries out POST /api/v1/reload.
func (a *Admin) Serve(s *server.Server, reload func() error) {
	if a.server, a.reload = s, reload; a.listener == nil {
		return
	}
	a.metrics.watch(a)
	a.http = &http.Server{
		Handler: a.handler(), ReadHeaderTimeout: 10 * time.Second, ReadTimeout: 30 * time.Second, WriteTimeout: 30 * time.Second,
		IdleTimeout: time.Minute, MaxHeaderBytes: 16 << 10, ErrorLog: slog.NewLogLogger(a.log.Handler(), slog.LevelDebug),
	}
	listener := netutil.LimitListener(a.listener, mostConnections)
	if a.cfg.Load().Certificates != nil {
		listener = tls.NewListener(listener, &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
			return &a.cfg.Load().Certificates[0], nil
		}})
	}
	go func() {
		if err := a.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			a.log.Error("the HTTP interface has stopped", "error", err)
		}
	}()
}

// Reload checks cfg, calls apply, and only if both succeed puts cfg in force. It opens the record anew, for log rotation.
func (a *Admin) Reload(cfg Config, apply func() error) error {
	old, invalid := a.cfg.Load(), cfg.Validate()
	switch {
	case invalid != nil:
		return invalid
	case cfg.Listen != old.Listen || (cfg.Certificates == nil) != (old.Certificates == nil):
		return errors.New("admin: a change of its address, or between HTTP and HTTPS, needs a restart")
	case cfg.Record != "" && a.Events() == nil:
		return errors.New("record: without an admin section, turning it on needs a restart")
	}
	file, err := openRecord(cfg.Record)
	if err == nil {
		err = apply()
	}
	if err != nil {
		if file != nil {
			_ = file.Close() // nothing was written
		}
		return err
	}
	a.cfg.Store(&cfg)
	if a.record.use(file); cfg.Token != old.Token {
		a.feed.dismissViewers()
	}
	return nil
}

// Close ends HTTP, and writes the last events to the record. Stop the server first.
func (a *Admin) Close() {
	a.feed.close()
	if a.http != nil {
		_ = a.http.Close()
	} else if a.listener != nil {
		_ = a.listener.Close()
	}
	a.record.use(nil)
}
