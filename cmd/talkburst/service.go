package main

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/admin"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/config"
	"github.com/talkburst/talkburst/session/server"
)

// service is a server and its operator's side.
type service struct {
	server *server.Server
	admin  *admin.Admin
	log    *slog.Logger
	load   func() (config.Loaded, error)

	mu           sync.Mutex
	drainTimeout time.Duration
}

// startService runs loaded. load gives the configuration for each reload.
func startService(loaded config.Loaded, load func() (config.Loaded, error), log *slog.Logger) (s *service, err error) {
	s = &service{log: log, load: load, drainTimeout: loaded.DrainTimeout}
	s.warn(loaded)
	if s.admin, err = admin.Open(loaded.Admin, version(), log); err != nil {
		return nil, err
	}
	cfg := loaded.Server
	cfg.Logger, cfg.Events = log, s.admin.Events()
	if s.server, err = server.Start(cfg); err != nil {
		s.admin.Close()
		return nil, err
	}
	s.admin.Serve(s.server, s.reload)
	if url := s.admin.URL(); url != "" {
		log.Info("console", "url", url)
	}
	log.Info("ready", "listen", fmt.Sprint(s.server.Listeners()), "identity", cfg.Identity, "users", len(cfg.Users), "groups", len(cfg.Groups))
	return s, nil
}

func (s *service) warn(loaded config.Loaded) {
	for _, warning := range loaded.Warnings {
		s.log.Warn(warning)
	}
}

func (s *service) reload() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	loaded, err := s.load()
	if err == nil {
		err = s.admin.Reload(loaded.Admin, func() error { return s.server.Reload(loaded.Server) })
	}
	if err != nil {
		s.log.Error("the reload is refused, and the old configuration stays in force", "error", err)
		return err
	}
	s.drainTimeout = loaded.DrainTimeout
	s.warn(loaded)
	s.log.Info("reloaded", "users", len(loaded.Server.Users), "groups", len(loaded.Server.Groups))
	return nil
}

func (s *service) stop(ctx context.Context) error {
	s.log.Info("stopping")
	defer s.admin.Close()
	s.mu.Lock()
	draining, cancel := context.WithTimeout(ctx, s.drainTimeout)
	s.mu.Unlock()
	defer cancel()
	s.server.Drain(draining)
	releasing, cancel := stopping(ctx)
	defer cancel()
	return s.server.Shutdown(releasing)
}
