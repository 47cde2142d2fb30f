package config

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"

	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/server"
	"github.com/talkburst/talkburst/sip"
)

// ReadSecret returns the one line of a file, without the space around it.
func ReadSecret(path string) (string, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	text, _, err := Text(raw)
	switch secret := strings.TrimSpace(string(text)); {
	case err != nil:
		return "", fmt.Errorf("%s: %w", path, err)
	case secret == "" || strings.ContainsAny(secret, "\r\n\x00"):
		return "", fmt.Errorf("%s must hold one line of text", path)
	default:
		return secret, nil
	}
}

// ReadAuthorities returns the certificates of a PEM file, or nil if there is no path.
func ReadAuthorities(path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	text, err := readPEM(path)
	pool := x509.NewCertPool()
	if err == nil && !pool.AppendCertsFromPEM(text) {
		err = fmt.Errorf("%s holds no certificate in PEM", path)
	}
	return pool, err
}

// ReadCertificate returns the certificate in two PEM files, or none if there are no paths.
func ReadCertificate(certificate, key string) ([]tls.Certificate, error) {
	if certificate == "" || key == "" {
		if certificate != key {
			return nil, errors.New("a certificate and its key go together")
		}
		return nil, nil
	}
	chain, chainErr := readPEM(certificate)
	private, keyErr := readPEM(key)
	if err := errors.Join(chainErr, keyErr); err != nil {
		return []tls.Certificate{{}}, err
	}
	pair, err := tls.X509KeyPair(chain, private)
	return []tls.Certificate{pair}, err
}

func readPEM(path string) ([]byte, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	text, _, err := Text(raw)
	if err != nil {
		return nil, fmt.Errorf("%s is not in PEM", path)
	}
	return text, nil
}

func (c *converter) check(path string, err error) {
	if err != nil {
		c.Fail(path, err)
	}
}

// secret returns a value that stands either in the configuration or in a file of its own.
func (c *converter) secret(path, value, file string) string {
	if file == "" {
		return value
	}
	text, err := ReadSecret(c.path(file))
	if value != "" {
		err = errors.New("give the value or its file, not both")
	}
	c.check(path+"_file", err)
	return text
}

func (c *converter) key(path, value, file string) session.Key {
	text := c.secret(path, value, file)
	if text == "" {
		return session.Key{}
	}
	if file != "" {
		path += "_file"
	}
	key, err := session.ParseKey(text)
	c.check(path, err)
	return key
}

func (c *converter) limit(key string, value *uint16) int {
	if or(value, 1) == 0 {
		c.Fail("limits."+key, errors.New("it must be at least 1"))
	}
	return int(or(value, 0))
}

func (c *converter) security(f *file, cfg *server.Config) {
	cfg.ProtectPrivate = c.choice("calls.private_protection", f.Calls.PrivateProtection, "optional", "required") == "required"
	cfg.Limits = server.Limits{
		Connections: c.limit("connections", f.Limits.Connections), CallsPerUser: c.limit("calls_per_user", f.Limits.CallsPerUser),
		RequestsPerUser: c.limit("requests_per_user", f.Limits.RequestsPerUser), RequestsPerSource: c.limit("requests_per_source", f.Limits.RequestsPerSource),
		FailedLogins: c.limit("failed_logins", f.Limits.FailedLogins),
	}
	for _, name := range f.SIP.Digest {
		cfg.Digest = append(cfg.Digest, sip.Algorithm(strings.ToUpper(strings.TrimSpace(name))))
	}
	for _, n := range f.Media.Networks {
		cfg.MediaNetworks = append(cfg.MediaNetworks, netip.Prefix(n))
	}
	if c.lines["media.networks"] != 0 && len(f.Media.Networks) == 0 {
		c.Fail("media.networks", errors.New("an empty list would allow no call: leave it out to allow every network"))
	}
	if t := f.SIP.TLS; t != nil {
		var err error
		cfg.TLS = new(tls.Config)
		cfg.TLS.Certificates, err = ReadCertificate(c.path(t.Certificate), c.path(t.Key))
		c.check("sip.tls", err)
		cfg.TLS.RootCAs, err = ReadAuthorities(c.path(t.CA))
		c.check("sip.tls.ca", err)
		cfg.TLS.ClientCAs, err = ReadAuthorities(c.path(t.ClientCA))
		c.check("sip.tls.client_ca", err)
	}
}
