package config

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/admin"
)

type adminSection struct {
	Listen      httpAddress `yaml:"listen"`
	Token       string      `yaml:"token"`
	TokenFile   string      `yaml:"token_file"`
	Certificate string      `yaml:"certificate"`
	Key         string      `yaml:"key"`
}

type httpAddress netip.AddrPort

func (a *httpAddress) UnmarshalText(text []byte) error {
	written := strings.ToLower(string(text))
	if port, ok := strings.CutPrefix(written, "localhost:"); ok {
		written = "127.0.0.1:" + port
	} else if strings.HasPrefix(written, ":") {
		written = "0.0.0.0" + written
	}
	addr, err := netip.ParseAddrPort(written)
	if *a = httpAddress(addr); err != nil {
		return fmt.Errorf("%q is not an IP address with a port, such as 127.0.0.1:8080", text)
	}
	return nil
}

func (c *converter) admin(f *file) admin.Config {
	cfg, s := admin.Config{Record: c.path(f.Record)}, f.Admin
	if cfg.Record != "" && cfg.Record == c.path(f.State) {
		c.Fail("record", errors.New("it names the state file"))
	}
	if s == nil {
		return cfg
	}
	cfg.Listen, cfg.Token = netip.AddrPort(s.Listen), strings.TrimSpace(c.secret("admin.token", s.Token, s.TokenFile))
	var err error
	cfg.Certificates, err = ReadCertificate(c.path(s.Certificate), c.path(s.Key))
	c.check("admin.certificate", err)
	c.check("admin.listen", cfg.Validate())
	switch {
	case !cfg.Listen.IsValid():
		c.Fail("admin", errors.New("listen is missing: give an address such as 127.0.0.1:8080"))
	case strings.ContainsFunc(cfg.Token, func(r rune) bool { return r < ' ' || r > '~' }):
		c.Fail("admin.token", errors.New("an HTTP header can carry only printable ASCII"))
	case !cfg.Listen.Addr().IsLoopback() && cfg.Certificates == nil:
		c.warn("admin.listen", "the token crosses the network in the clear: give admin.certificate and admin.key")
	}
	return cfg
}
