package scenario

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/config"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session/server"
	"github.com/talkburst/talkburst/session/ua"
	"github.com/talkburst/talkburst/sip"
)

// Accounts say where a server is, and which of its users and groups a scenario's names stand for.
type Accounts struct {
	accountsFile
	server sip.Listener
	codecs []sdp.Codec
	users  map[string]ua.Config
}

type accountsFile struct {
	Server            string   `yaml:"server"`
	PSI               string   `yaml:"psi"`
	PreEstablishedPSI string   `yaml:"pre_established_psi"`
	Strict            bool     `yaml:"strict"`
	Authorise         bool     `yaml:"authorise"`
	Affiliate         bool     `yaml:"affiliate"`
	Codecs            []string `yaml:"codecs"`
	Priorities        struct {
		High       *uint8 `yaml:"high"`
		Preemptive *uint8 `yaml:"preemptive"`
	} `yaml:"priorities"`
	Users  []account `yaml:"users"`
	Groups []group   `yaml:"groups"`
}

type account struct {
	Name     string `yaml:"name"`
	ID       string `yaml:"id"`
	Password string `yaml:"password"`
	IMPU     string `yaml:"impu"`
	IMPI     string `yaml:"impi"`
	AKAKey   string `yaml:"aka_key"`
	AKAOP    string `yaml:"aka_op"`
	AKAOPc   string `yaml:"aka_opc"`
	Token    string `yaml:"token"`
	Listen   string `yaml:"listen"`
}

type group struct {
	Name    string   `yaml:"name"`
	ID      string   `yaml:"id"`
	Members []string `yaml:"members"`
}

// ParseAccounts reads an accounts file. address, if given, takes the place of the file's server.
// The error lists every mistake with its line.
func ParseAccounts(ctx context.Context, name string, text []byte, address string) (*Accounts, error) {
	a := &Accounts{users: map[string]ua.Config{}}
	doc := config.Decode(name, text, &a.accountsFile)
	if err := doc.Err(); err != nil {
		return nil, err
	}
	a.trim()
	if err := a.Aim(ctx, cmp.Or(address, a.Server)); err != nil && address != "" {
		return nil, err
	} else if err != nil {
		doc.Fail("server", err)
	}
	if _, err := sip.ParseURI(a.PSI); err != nil && a.PSI != "" {
		doc.Fail("psi", err)
	}
	if _, err := sip.ParseURI(a.PreEstablishedPSI); err != nil && a.PreEstablishedPSI != "" {
		doc.Fail("pre_established_psi", err)
	}
	for i, word := range a.Codecs {
		codec, known := sdp.ParseCodec(word)
		if a.codecs = append(a.codecs, codec); !known {
			doc.Fail("codecs."+strconv.Itoa(i), fmt.Errorf("%q is not PCMU, PCMA or AMR-WB", word))
		}
	}
	if len(a.Users) == 0 {
		doc.Fail("users", errors.New("at least one is needed"))
	}
	a.checkNames(doc)
	return a, doc.Err()
}

// trim takes the space from around every value but a password.
func (f *accountsFile) trim() {
	values := []*string{&f.PSI, &f.PreEstablishedPSI}
	for i := range f.Codecs {
		values = append(values, &f.Codecs[i])
	}
	for i := range f.Users {
		u := &f.Users[i]
		values = append(values, &u.Name, &u.ID, &u.IMPU, &u.IMPI, &u.AKAKey, &u.AKAOP, &u.AKAOPc, &u.Token, &u.Listen)
	}
	for i := range f.Groups {
		g := &f.Groups[i]
		values = append(values, &g.Name, &g.ID)
		for j := range g.Members {
			values = append(values, &g.Members[j])
		}
	}
	for _, value := range values {
		*value = strings.TrimSpace(*value)
	}
}

func (a *Accounts) checkNames(doc *config.Document) {
	var names []string
	claim := func(path string, name *string, id string) {
		*name = cmp.Or(*name, strings.TrimSpace(console.UserPart(id)))
		if console.UserPart(id) == "" {
			doc.Fail(path+".id", fmt.Errorf("%q is not a URI such as sip:alice@example.org", id))
		} else if slices.Contains(names, *name) {
			doc.Fail(path+".name", fmt.Errorf("%q is the name of another user or group", *name))
		}
		names = append(names, *name)
	}
	for i := range a.Users {
		u, path := &a.Users[i], "users."+strconv.Itoa(i)
		claim(path, &u.Name, u.ID)
		cfg := ua.Config{User: u.ID, Password: u.Password, IMPU: u.IMPU, IMPI: u.IMPI, Token: u.Token}
		_, err := sip.ParseURI(u.IMPU)
		if err != nil && u.IMPU != "" {
			doc.Fail(path+".impu", err)
		}
		if cfg.AKA, err = console.ParseAKA(u.AKAKey, u.AKAOP, u.AKAOPc); err != nil {
			doc.Fail(path+".aka_key", err)
		}
		if cfg.Listen, err = console.ParseListen(u.Listen); err != nil {
			doc.Fail(path+".listen", err)
		}
		a.users[u.Name] = cfg
	}
	for i := range a.Groups {
		g, path := &a.Groups[i], "groups."+strconv.Itoa(i)
		claim(path, &g.Name, g.ID)
		for _, member := range g.Members {
			if _, known := a.users[member]; !known {
				doc.Fail(path+".members", fmt.Errorf("%q is not the name of a user", member))
			}
		}
	}
}

// Aim sets the address of the server.
func (a *Accounts) Aim(ctx context.Context, address string) (err error) {
	if a.server, err = console.ParseServer(ctx, address); a.server.Network == sip.TLS {
		return errors.New("scenarios look into floor messages and voice, which TLS would have protected: use udp or tcp")
	}
	return err
}

// AccountsOf returns the users who have a password and no key, and the groups of a Talkburst server, named by their user parts.
func AccountsOf(cfg server.Config) *Accounts {
	a := &Accounts{users: map[string]ua.Config{}}
	if a.PSI = cfg.Identity; cfg.Floor.PreemptivePriority != 0 {
		a.Priorities.Preemptive = new(cfg.Floor.PreemptivePriority)
	}
	if i := slices.IndexFunc(cfg.Listen, func(l sip.Listener) bool { return l.Network != sip.TLS }); i >= 0 {
		a.server = cfg.Listen[i]
	}
	for _, u := range cfg.Users {
		if u.Password != "" && !u.Key.Present() {
			a.Users, a.Strict = append(a.Users, account{Name: console.UserPart(u.ID), ID: u.ID}), a.Strict || u.Strict
			a.users[console.UserPart(u.ID)] = ua.Config{User: u.ID, Password: u.Password}
		}
	}
	for _, g := range cfg.Groups {
		a.Groups = append(a.Groups, group{Name: console.UserPart(g.ID), ID: g.ID})
	}
	return a
}

func (a *Accounts) configOf(name string) ua.Config {
	cfg := a.users[name]
	cfg.Server, cfg.Network, cfg.PSI, cfg.Strict, cfg.Codecs = a.server.Addr, a.server.Network, a.psi(), a.Strict, a.codecs
	cfg.PreEstablishedPSI = a.PreEstablishedPSI
	if !cfg.Listen.IsValid() && a.server.Addr.Addr().IsLoopback() && a.server.Addr.Addr().Is4() {
		cfg.Listen = netip.MustParseAddrPort("127.0.0.1:0") // the system would pick the server's own address
	}
	return cfg
}

func (a *Accounts) psi() string {
	if a.PSI != "" || len(a.Users) == 0 {
		return a.PSI
	}
	return console.InDomain(a.Users[0].ID)("mcptt")
}

func (a *Accounts) each(yield func(name, id string) bool) {
	for _, u := range a.Users {
		if !yield(u.Name, u.ID) {
			return
		}
	}
	for _, g := range a.Groups {
		if !yield(g.Name, g.ID) {
			return
		}
	}
}

// resolve returns the URI that a name stands for. Anything else stands for itself.
func (a *Accounts) resolve(word string) string {
	for name, id := range a.each {
		if name == word {
			return id
		}
	}
	if strings.Contains(word, "@") {
		return console.InDomain("")(word)
	}
	return word
}

// lacks returns an error if a scenario's name is not in the accounts.
func (a *Accounts) lacks(s *Scenario, word string) error {
	plays := word == s.client || slices.ContainsFunc(s.actors, func(d declared) bool { return d.name == word })
	var known []string
	for name := range a.each {
		if _, isUser := a.users[name]; isUser || !plays {
			known = append(known, name)
		}
	}
	switch {
	case slices.Contains(known, word):
		return nil
	case len(known) == 0:
		return errors.New("the accounts have no user with a password")
	case plays:
		return unknown("account", word, known)
	}
	return unknown("user or group", word, known)
}

// shortener returns a function that puts names in place of URIs.
func (a *Accounts) shortener() func(string) string {
	var pairs []string
	for name, id := range a.each {
		pairs = append(pairs, "="+id+" ", "="+name+" ")
	}
	replacer := strings.NewReplacer(pairs...)
	return func(label string) string { return strings.TrimSuffix(replacer.Replace(label+" "), " ") }
}

// priority returns the number that "high" or "preemptive" stands for.
func (a *Accounts) priority(word string) string {
	switch strings.ToLower(word) {
	case "high":
		return strconv.Itoa(int(*cmp.Or(a.Priorities.High, new(uint8(5)))))
	case "preemptive":
		return strconv.Itoa(int(*cmp.Or(a.Priorities.Preemptive, new(uint8(9)))))
	}
	return word
}

// value returns what the text of a field stands for.
func (a *Accounts) value(field, text string) string {
	if strings.HasSuffix(field, "priority") {
		return a.priority(text)
	}
	if !slices.Contains(identityFields, field) {
		return text
	}
	names := strings.Split(text, ",")
	for i, name := range names {
		names[i] = a.resolve(name)
	}
	return strings.Join(names, ",")
}

// groupsOf returns those of a scenario's groups that a user is a member of.
func (a *Accounts) groupsOf(user string, names []mention) (ids []string) {
	for _, g := range a.Groups {
		if slices.ContainsFunc(names, func(m mention) bool { return m.name == g.Name }) && (g.Members == nil || slices.Contains(g.Members, user)) {
			ids = append(ids, g.ID)
		}
	}
	return ids
}
