// Package config reads the server's configuration file.
package config

import (
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/admin"
	floorserver "github.com/talkburst/talkburst/floor/server"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/session/server"
	"github.com/talkburst/talkburst/sip"
)

// Example is a commented file. It is also what the server runs when it is given none.
//
//go:embed example.yaml
var Example []byte

// Loaded is a checked configuration.
type Loaded struct {
	Server server.Config
	Admin  admin.Config
	// DrainTimeout is how long a server that is stopping lets talk bursts go on.
	DrainTimeout time.Duration
	// Warnings name the settings that have no effect.
	Warnings []string
}

// Load reads a file. The error lists every mistake with its line.
func Load(path string) (Loaded, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return Loaded{}, err
	}
	return Parse(path, text)
}

// Parse is Load for text that has been read. Relative paths in it start at the folder of name.
func Parse(name string, text []byte) (Loaded, error) {
	var f file
	f.Media.Ports = ports{20000, 29999}
	c := converter{Document: Decode(name, text, &f)}
	if err := c.Err(); err != nil {
		return Loaded{}, err
	}
	cfg := c.convert(&f)
	if joined, ok := cfg.Validate().(interface{ Unwrap() []error }); ok {
		for _, err := range joined.Unwrap() {
			if mistake, ok := errors.AsType[*server.ConfigError](err); ok {
				c.invalid(mistake)
			}
		}
	}
	loaded := Loaded{Server: cfg, Admin: c.admin(&f), DrainTimeout: or(f.Calls.DrainTimeout, 10*time.Second)}
	loaded.Warnings = c.warnings
	return loaded, c.Err()
}

type converter struct {
	*Document
	warnings []string
	origins  map[string]origin // of the groups that came from documents, by path
}

func (c *converter) warn(path, text string) {
	c.warnings = append(c.warnings, c.format(c.at(path, text)))
}

func (c *converter) path(name string) string {
	if name == "" || filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(filepath.Dir(c.name), name)
}

func or[T any](p *T, absent T) T {
	if p == nil {
		return absent
	}
	return *p
}

func (c *converter) convert(f *file) server.Config {
	cfg := server.Config{
		Identity: f.SIP.Identity, EntryPoint: f.SIP.EntryPoint, SessionExpires: f.SIP.SessionExpires,
		MediaAddress: netip.Addr(f.Media.Address), MediaPorts: server.PortRange(f.Media.Ports),
		Floor: c.floor("floor", f.Floor, floorserver.Settings{}), State: c.path(f.State),
		AnswerTimeout: f.Calls.AnswerTimeout, MaxPrivateDuration: f.Calls.MaxPrivateDuration,
		MaxEmergencyDuration: f.Calls.MaxEmergencyDuration, ResourcePriority: session.ResourcePriority(f.Calls.ResourcePriority),
		Multiplex: f.Media.Multiplex, MulticastHops: or(f.Media.MulticastHops, 0),
	}
	if or(f.Media.MulticastHops, 1) == 0 {
		c.Fail("media.multicast_hops", errors.New("it must be from 1 to 255"))
	}
	c.security(f, &cfg)
	for i, p := range f.Peers {
		path := "peers." + strconv.Itoa(i)
		cfg.Peers = append(cfg.Peers, server.Peer{
			ID: p.ID, Address: sip.Listener(p.Address), Groups: p.Groups, MayPatch: p.MayPatch,
			Password: c.secret(path+".password", p.Password, p.PasswordFile), Key: c.key(path+".key", p.Key, p.KeyFile),
		})
	}
	for _, l := range f.SIP.Listen {
		cfg.Listen = append(cfg.Listen, sip.Listener(l))
	}
	for _, n := range f.SIP.Trusted {
		cfg.Trusted = append(cfg.Trusted, netip.Prefix(n))
	}
	if t := f.Tokens; t != nil {
		keys, err := os.ReadFile(c.path(t.KeySet))
		if cfg.Tokens = (server.Tokens{KeySet: keys, Issuer: t.Issuer, Audience: t.Audience}); t.KeySet == "" {
			c.Fail("tokens.key_set", errors.New("it is missing: name a JSON Web Key Set file"))
		} else if err != nil {
			c.Fail("tokens.key_set", err)
		}
	}
	for i, u := range f.Users {
		path := "users." + strconv.Itoa(i)
		cfg.Users = append(cfg.Users, server.User{
			ID: strings.TrimSpace(u.ID), IMPUs: u.IMPUs, Alias: u.Alias, Privacy: u.Privacy,
			Password: c.secret(path+".password", u.Password, u.PasswordFile), Key: c.key(path+".key", u.Key, u.KeyFile),
			PasswordMD5: strings.TrimSpace(u.PasswordMD5), PasswordSHA256: strings.TrimSpace(u.PasswordSHA256),
			Priority: or(u.Priority, 1), Emergency: u.Emergency, MayForceAnswer: u.ForceAnswer, Strict: or(u.Strict, f.Strict),
		})
	}
	for i, g := range f.Groups {
		cfg.Groups = append(cfg.Groups, c.group("groups."+strconv.Itoa(i), g, cfg.Floor))
	}
	c.groupDocuments(f.GroupDocuments, &cfg)
	if cfg.Cluster = c.cluster(f); len(cfg.Trusted) > 0 && cfg.State == "" && cfg.Cluster == nil {
		c.warn("sip.trusted", "without a state file, the core's registrations are lost on a restart")
	}
	return cfg
}

// choice returns the word in lower case, or the first of the words if it is absent.
func (c *converter) choice(path, word string, words ...string) string {
	word = cmp.Or(strings.ToLower(strings.TrimSpace(word)), words[0])
	if !slices.Contains(words, word) {
		c.Fail(path, fmt.Errorf("%q is not one of: %s", word, strings.Join(words, ", ")))
		return words[0]
	}
	return word
}
