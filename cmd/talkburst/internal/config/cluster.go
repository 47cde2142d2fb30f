package config

import (
	"crypto/tls"
	"net/netip"
	"strings"
	"time"

	"github.com/talkburst/talkburst/session/server"
)

type clusterSection struct {
	Node         string        `yaml:"node"`
	Name         string        `yaml:"name"`
	Etcd         []string      `yaml:"etcd"`
	Listen       endpoint      `yaml:"listen"`
	Lease        time.Duration `yaml:"lease"`
	Username     string        `yaml:"username"`
	Password     string        `yaml:"password"`
	PasswordFile string        `yaml:"password_file"`
	CA           string        `yaml:"ca"`
	Certificate  string        `yaml:"certificate"`
	Key          string        `yaml:"key"`
}

func (c *converter) cluster(f *file) *server.Cluster {
	s := f.Cluster
	if s == nil {
		return nil
	}
	cfg := &server.Cluster{
		Node: strings.TrimSpace(s.Node), Name: strings.TrimSpace(s.Name), Listen: netip.AddrPort(s.Listen), Lease: s.Lease,
		Username: s.Username, Password: c.secret("cluster.password", s.Password, s.PasswordFile),
	}
	for _, url := range s.Etcd {
		cfg.Etcd = append(cfg.Etcd, strings.ToLower(strings.TrimSpace(url)))
	}
	if s.CA+s.Certificate+s.Key != "" {
		var err error
		cfg.TLS = new(tls.Config)
		cfg.TLS.Certificates, err = ReadCertificate(c.path(s.Certificate), c.path(s.Key))
		c.check("cluster.certificate", err)
		cfg.TLS.RootCAs, err = ReadAuthorities(c.path(s.CA))
		c.check("cluster.ca", err)
	}
	if f.State != "" {
		c.warn("state", "a cluster keeps its state in etcd, and does not use this file: talkburst cluster import copies it there")
	}
	return cfg
}
