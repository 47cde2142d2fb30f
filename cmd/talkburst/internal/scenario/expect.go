package scenario

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
	"github.com/talkburst/talkburst/session"
)

// defaultSilence is how long "expect no" listens.
const defaultSilence = 200 * time.Millisecond

// stream is one of an actor's series of messages. Expectations on one stream match in order.
type stream struct {
	protocol session.Protocol
	sent     bool
}

type item struct {
	trace.Message
	at time.Time
	// spoken is when a voice packet left its talker, or when it arrived if that is unknown or it came before.
	spoken time.Time
}

type expect struct {
	pattern
	actor         string
	sent, never   bool
	within, after time.Duration
	line          int
	text          string
}

// unmet is a failed expectation.
type unmet struct {
	problem string
	came    []string
}

func (u *unmet) Error() string { return u.problem }

func cutWord(words []string, word string) ([]string, bool) {
	if len(words) > 0 && strings.EqualFold(words[0], word) {
		return words[1:], true
	}
	return words, false
}

// expect reads "expect [no] [sent] PATTERN [after TIME] [within TIME | for TIME]".
func (p *parser) expect(line, name string, words []string) (err error) {
	e := expect{actor: name, line: p.line, text: line}
	words, e.never = cutWord(words, "no")
	if words, e.sent = cutWord(words, "sent"); !e.sent {
		words, _ = cutWord(words, "received")
	}
	if e.pattern, words, err = p.pattern(words); err != nil {
		return err
	}
	if e.protocol == events && (e.sent || name == serverName) {
		return errors.New("an event is what a UA tells its user: it is not sent, and the server has none")
	}
	for pair := range slices.Chunk(words, 2) {
		limit := map[string]*time.Duration{"within": &e.within, "after": &e.after}[strings.ToLower(pair[0])]
		if e.never {
			limit = map[string]*time.Duration{"for": &e.within}[strings.ToLower(pair[0])]
		}
		if limit == nil || len(pair) < 2 {
			return fmt.Errorf(`unexpected %q: a message is followed by FIELD=VALUE, "within TIME" or "after TIME", and with "no" by "for TIME"`, pair[0])
		}
		if *limit, err = console.ParseDuration(pair[1]); err != nil {
			return err
		} else if *limit == 0 {
			return fmt.Errorf("%q needs a time above zero", pair[0])
		}
	}
	if e.within != 0 && e.after >= e.within {
		return fmt.Errorf("nothing can come after %v and within %v", e.after, e.within)
	}
	p.checks++
	p.add(line, expectation, e.run)
	return nil
}

func (e expect) run(ctx context.Context, r *run) error {
	a, s, began := r.actors[e.actor], stream{e.protocol, e.sent}, time.Now()
	deadline := began.Add(e.after + r.patience())
	if e.never {
		deadline = began.Add(cmp.Or(e.within, defaultSilence))
	} else if e.within > 0 {
		deadline = r.acted.Add(e.within)
	}
	timer := time.NewTimer(time.Until(deadline))
	defer timer.Stop()
	for expired := false; ; {
		if found, ok := a.find(s, func(it item) bool { return e.fits(it, began, r.Accounts) }); ok {
			return e.judge(r, found)
		}
		switch {
		case expired && e.never:
			return nil
		case expired:
			return &unmet{fmt.Sprintf("it did not come within %v", cmp.Or(e.within, e.after+r.patience())), a.came(s)}
		}
		select {
		case <-r.changed:
		case <-timer.C:
			expired = true
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// fits leaves voice that was already on its way out of "expect no".
func (e expect) fits(it item, began time.Time, a *Accounts) bool {
	return e.matches(it.Message, a) && (!e.never || it.Protocol != session.RTP || it.spoken.After(began))
}

func (e expect) judge(r *run, found item) error {
	after, came := max(0, found.at.Sub(r.acted)), []string{found.String()}
	switch shown := after.Round(10 * time.Microsecond); {
	case e.never:
		return &unmet{"it came, and must not", came}
	case after < e.after:
		return &unmet{fmt.Sprintf("it came too early, after %v", shown), came}
	case e.within > 0 && after > e.within:
		return &unmet{fmt.Sprintf("it came too late, after %v", shown), came}
	}
	r.timings = append(r.timings, Timing{e.line, e.text, after})
	return nil
}
