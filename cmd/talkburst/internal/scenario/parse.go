package scenario

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/config"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session/ua"
	"github.com/talkburst/talkburst/sip"
)

type parser struct {
	*Scenario
	line   int
	block  []string // the lines that begin with "|" after the current one
	checks int
}

// Parse reads one scenario. The error lists every mistake as FILE:LINE: cause.
func Parse(file string, text []byte) (*Scenario, error) {
	text, line, err := config.Text(text)
	if err != nil {
		return nil, fmt.Errorf("%s:%d: %w", file, line, err)
	}
	name := strings.TrimSuffix(filepath.Base(file), filepath.Ext(file))
	p := parser{Scenario: &Scenario{File: file, Name: name}}
	lines := strings.Split(strings.Map(plainSpace, strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(text))), "\n")
	var mistakes []error
	for i := 0; i < len(lines); i++ {
		line := strings.TrimSpace(lines[i])
		p.line, p.block = i+1, nil
		for i+1 < len(lines) && strings.HasPrefix(strings.TrimSpace(lines[i+1]), "|") {
			i++
			p.block = append(p.block, strings.TrimPrefix(strings.TrimSpace(lines[i])[1:], " "))
		}
		err := p.statement(line)
		if err == nil && p.block != nil {
			err = errors.New(`lines that begin with "|" belong after "send sip"`)
		}
		if err != nil {
			mistakes = append(mistakes, fmt.Errorf("%s:%d: %s", file, p.line, console.Printable(err.Error())))
		}
	}
	if len(mistakes) == 0 && p.checks == 0 {
		mistakes = append(mistakes, fmt.Errorf(`%s:1: the scenario checks nothing: it needs a line such as "alice expect Granted"`, file))
	}
	if p.Title == "" {
		p.Title = name
	}
	return p.Scenario, errors.Join(mistakes...)
}

// plainSpace turns the spaces that come with text from a web page into plain ones, and drops those of no width.
func plainSpace(r rune) rune {
	switch {
	case r == '\u200b' || r == '\ufeff':
		return -1
	case unicode.Is(unicode.Zs, r):
		return ' '
	}
	return r
}

// A word ends at a space, except between double quotes.
var wordPattern = regexp.MustCompile(`(?:"(?:[^"\\]|\\.)*"|[^\s"])+|"`)

func split(line string) (words []string, err error) {
	for _, word := range wordPattern.FindAllString(line, -1) {
		if word[0] == '#' {
			break
		}
		if word == `"` {
			return nil, errors.New("a quotation mark is not closed")
		}
		words = append(words, word)
	}
	return words, nil
}

func unquote(text string) (string, error) {
	if strings.IndexAny(text, "'‘“„") == 0 {
		return "", fmt.Errorf(`%s needs straight double quotes (")`, text)
	}
	if !strings.HasPrefix(text, `"`) {
		return text, nil
	}
	plain, err := strconv.Unquote(text)
	if err != nil {
		return "", fmt.Errorf("%s is badly quoted", text)
	}
	return plain, nil
}

var keywords = []string{"ua", "client", "off-network", "needs", "wait", "note"}

func (p *parser) statement(line string) error {
	if title, ok := strings.CutPrefix(line, "#"); ok && p.Title == "" && len(p.actors)+len(p.steps) == 0 {
		p.Title = strings.TrimSpace(title)
	}
	if end := strings.IndexFunc(line, unicode.IsSpace); end >= 0 && strings.EqualFold(line[:end], "note") {
		p.add(line, aside, func(_ context.Context, r *run) error { r.note(strings.TrimSpace(line[end:])); return nil })
		return nil
	}
	words, err := split(line)
	if err != nil || len(words) == 0 {
		return err
	}
	switch line = strings.Join(words, " "); strings.ToLower(words[0]) {
	case "ua":
		return p.declare(words[1:])
	case "client":
		if len(words) != 2 || p.client != "" || p.offNetwork != "" {
			return errors.New("write, once and not off-network: client NAME")
		}
		err = p.newName(words[1])
		p.client = words[1]
		return err
	case "off-network":
		return p.goOffNetwork(words[1:])
	case "needs":
		if p.needsDrafts = true; !strings.EqualFold(line, "needs drafts") {
			return errors.New("write: needs drafts")
		}
		return nil
	case "note":
		return errors.New("write: note TEXT")
	case "wait":
		wait, err := console.Parse(words)
		p.add(line, aside, func(ctx context.Context, _ *run) error { return wait(ctx, nil) })
		return err
	}
	return p.act(line, words[0], words[1:])
}

func (p *parser) goOffNetwork(words []string) error {
	if len(words) == 0 || p.offNetwork != "" || len(p.players()) > 0 {
		return errors.New("write, once and before any user: off-network GROUP [TIMER=VALUE...]")
	}
	p.offNetwork = words[0]
	p.mention(words[0])
	for _, setting := range words[1:] {
		if err := console.SetTimer(&p.timers, setting); err != nil {
			return err
		}
	}
	return p.timers.Validate()
}

func (p *parser) add(text string, kind stepKind, f func(context.Context, *run) error) {
	p.steps = append(p.steps, step{p.line, text, kind, f})
}

func (p *parser) players() []string {
	var names []string
	for _, a := range p.actors {
		names = append(names, a.name)
	}
	if p.client != "" {
		names = append(names, p.client, serverName)
	}
	return names
}

var namePattern = regexp.MustCompile(`^[\pL\d+][\pL\d_.+-]*$`)

func (p *parser) newName(name string) error {
	switch {
	case name == serverName || slices.Contains(keywords, strings.ToLower(name)) || !namePattern.MatchString(name):
		return fmt.Errorf("%q cannot be the name of a user", name)
	case slices.Contains(p.players(), name):
		return fmt.Errorf("%s is declared already", name)
	}
	p.mention(name)
	return nil
}

// mention notes a name that the accounts must have. A URI stands for itself.
func (p *parser) mention(name string) {
	if !strings.ContainsAny(name, ":@") && !slices.ContainsFunc(p.names, func(m mention) bool { return m.name == name }) {
		p.names = append(p.names, mention{name, p.line})
	}
}

var options = map[string]func(*ua.Config){
	"no-queueing":     func(c *ua.Config) { c.NoQueueing = true },
	"explicit-grant":  func(c *ua.Config) { c.ExplicitGrant = true },
	"confirm-grant":   func(c *ua.Config) { c.ConfirmQueuedGrant = true },
	"manual-answer":   func(c *ua.Config) { c.ManualAnswer = true },
	"strict":          func(c *ua.Config) { c.Strict = true },
	"tcp":             func(c *ua.Config) { c.Network = sip.TCP },
	"multicast":       func(c *ua.Config) { c.Multicast = true },
	"several-calls":   func(c *ua.Config) { c.MaxCalls = 8 },
	"pre-established": func(*ua.Config) {},
	"no-register":     func(*ua.Config) {},
	"wrong-password":  func(c *ua.Config) { c.Password, c.AKA = c.Password+"-wrong", nil },
	"pcmu":            func(c *ua.Config) { c.Codecs = []sdp.Codec{sdp.PCMU} },
	"pcma":            func(c *ua.Config) { c.Codecs = []sdp.Codec{sdp.PCMA} },
	"amr-wb":          func(c *ua.Config) { c.Codecs = []sdp.Codec{sdp.AMRWB} },
}

func unknown(what, word string, known []string) error {
	nearest := config.Nearest(word, known)
	if strings.EqualFold(nearest, word) {
		return fmt.Errorf("unknown %s %q; the nearest is %q, and letter case matters here", what, word, nearest)
	}
	return fmt.Errorf("unknown %s %q; the nearest is %q", what, word, nearest)
}

// declare reads "ua NAME... [with OPTION...]".
func (p *parser) declare(words []string) (err error) {
	names, chosen := words, []string(nil)
	if i := slices.IndexFunc(words, func(w string) bool { return strings.EqualFold(w, "with") }); i >= 0 {
		names, chosen = words[:i], strings.Fields(strings.ToLower(strings.Join(words[i+1:], " ")))
	}
	if len(names) == 0 {
		return errors.New("write: ua NAME... [with OPTION...]")
	}
	d := declared{noRegister: slices.Contains(chosen, "no-register"), preEstablished: slices.Contains(chosen, "pre-established")}
	for _, word := range chosen {
		if d.options = append(d.options, options[word]); options[word] == nil {
			err = unknown("option", word, slices.Sorted(maps.Keys(options)))
		}
	}
	for _, d.name = range names {
		if nameErr := p.newName(d.name); nameErr != nil {
			err = nameErr
			continue
		}
		p.actors = append(p.actors, d)
	}
	return err
}

var verbs = []string{"expect", "drop", "delay", "duplicate", "reorder", "hold", "resume", "send", "talk", "try"}

// act reads what follows the name of an actor. "alice,bob" stands for one line each.
func (p *parser) act(line, who string, words []string) error {
	block := p.block
	for name := range strings.SplitSeq(who, ",") {
		switch p.block = block; {
		case strings.HasSuffix(who, ","):
			return errors.New("write several names with commas and no spaces: alice,bob")
		case name == serverName && p.client == "":
			return errors.New(`"server" plays only against a client under test: declare one with "client NAME"`)
		case !slices.Contains(p.players(), name):
			return fmt.Errorf(`%w; a user is declared with "ua NAME"`, unknown("user or keyword", name, slices.Concat(p.players(), keywords)))
		case len(words) == 0:
			return fmt.Errorf("what does %s do?", name)
		}
		if err := p.verb(name+strings.TrimPrefix(line, who), name, words); err != nil {
			return err
		}
	}
	return nil
}

func (p *parser) verb(line, name string, words []string) error {
	switch verb := strings.ToLower(words[0]); {
	case name == p.client && slices.Contains(verbs, verb):
		return fmt.Errorf(`%s is the client under test, and can only be given commands: write "server %s ..."`, name, verb)
	case verb == "expect":
		return p.expect(line, name, words[1:])
	case verb == "send":
		return p.send(line, name, words[1:])
	case verb == "resume" && len(words) == 1:
		p.add(line, action, func(_ context.Context, r *run) error { return r.actors[name].resume() })
		return nil
	case slices.Contains([]string{"drop", "delay", "duplicate", "reorder", "hold"}, verb):
		return p.fault(line, name, verb, words[1:])
	case name == serverName:
		return fmt.Errorf("the server can expect, send, and have faults; it cannot %q", verb)
	case verb == "talk":
		return p.talk(line, name, words[1:])
	case verb == "try" && len(words) > 1:
		return p.command(line, name, words[1:], true)
	case verb == "resume" || verb == "try" || verb == "wait" || verb == "quit":
		return errors.New(`write "NAME resume", "NAME try COMMAND", or "wait TIME" without a name`)
	case !slices.Contains(console.Names(), verb):
		return unknown("command", verb, slices.Concat(console.Names(), verbs))
	}
	return p.command(line, name, words, false)
}
