// Package script runs the floor machines' tests, which are text files:
//
//	case 6.3.4.3.3 A request for an idle floor is granted
//	given join alice; join bob; start
//	alice Request
//	----
//	alice <- Granted duration=30
//	bob <- Taken talker=alice
//
// "case" begins with a fresh machine and names the clause. "given" runs commands without
// looking at their output. Any other command is followed by "----" and all its output, up to
// a blank line. An expected line need not name every field; "name=none" demands its absence.
package script

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/talkburst/talkburst/floor"
)

// Runner carries out one command and returns the lines that it causes.
type Runner func(Command) []string

// Command is one line of input.
type Command struct {
	T     *testing.T
	Words []string
}

// Run runs every case in testdata/*.txt against a Runner of its own.
func Run(t *testing.T, fresh func() Runner) {
	files, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(files) == 0 {
		t.Fatalf("no scripts found: %v", err)
	}
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		for _, c := range strings.Split("\n"+string(text), "\ncase ")[1:] {
			title, body, _ := strings.Cut(c, "\n")
			t.Run(title, func(t *testing.T) { runCase(t, file, body, fresh()) })
		}
	}
}

func runCase(t *testing.T, file, body string, run Runner) {
	if !strings.Contains(body, "\n----") {
		t.Fatalf("%s: the case checks nothing", file)
	}
	for block := range strings.SplitSeq(strings.TrimSpace(body), "\n\n") {
		input, output, _ := strings.Cut(block, "\n----")
		var got []string
		for line := range strings.Lines(input) {
			commands, given := strings.CutPrefix(line, "given ")
			if strings.HasPrefix(line, "#") {
				continue
			}
			for command := range strings.SplitSeq(commands, ";") {
				if lines := run(Command{t, strings.Fields(command)}); !given {
					got = append(got, lines...)
				}
			}
		}
		want := strings.FieldsFunc(output, func(r rune) bool { return r == '\n' })
		if !slices.EqualFunc(got, want, matches) {
			t.Fatalf("%s:\n%s\n---- got\n%s\n---- want%s", file, input, strings.Join(got, "\n"), output)
		}
	}
}

func matches(got, want string) bool {
	have, wanted := strings.Fields(got), strings.Fields(want)
	for _, word := range wanted {
		if name, absent := strings.CutSuffix(word, "=none"); absent {
			if strings.Contains(got, " "+name+"=") {
				return false
			}
		} else if strings.Contains(word, "=") && !slices.Contains(have, word) {
			return false
		}
	}
	isField := func(word string) bool { return strings.Contains(word, "=") }
	return slices.Equal(slices.DeleteFunc(have, isField), slices.DeleteFunc(wanted, isField))
}

// Has reports whether the command holds a bare word.
func (c Command) Has(word string) bool { return slices.Contains(c.Words, word) }

// Text returns the value of name=value, or "".
func (c Command) Text(name string) string {
	for _, word := range c.Words {
		if value, ok := strings.CutPrefix(word, name+"="); ok {
			return value
		}
	}
	return ""
}

// Number returns the value of name=N.
func (c Command) Number(name string) floor.Optional[uint8] {
	if c.Text(name) == "" {
		return floor.Optional[uint8]{}
	}
	n, err := strconv.ParseUint(c.Text(name), 10, 8)
	if err != nil {
		c.T.Fatal(err)
	}
	return floor.Some(uint8(n))
}

// List returns the values of name=a,b.
func (c Command) List(name string) []string {
	return strings.FieldsFunc(c.Text(name), func(r rune) bool { return r == ',' })
}

func (c Command) numbers(name string) (numbers []uint32) {
	for _, text := range c.List(name) {
		n, err := strconv.ParseUint(text, 0, 32)
		if err != nil {
			c.T.Fatal(err)
		}
		numbers = append(numbers, uint32(n))
	}
	return numbers
}

// Indicator returns the value of indicator=0x8000.
func (c Command) Indicator() (i floor.Optional[floor.Indicator]) {
	for _, n := range c.numbers("indicator") {
		i = floor.Some(floor.Indicator(n))
	}
	return i
}

// Urgency returns the urgency that the command names by a bare word, or Normal.
func (c Command) Urgency() (u floor.Urgency) {
	for u = floor.Emergency; u > floor.Normal && !c.Has(u.String()); u-- {
	}
	return u
}

// Message reads a floor message whose type is the command's second word.
func (c Command) Message() floor.Message {
	cause, position := c.Number("cause"), c.Number("position")
	m := floor.Message{
		Type:        c.messageType(c.Words[1]),
		AckRequired: c.Has("ack"),
		Priority:    c.Number("priority"),
		Talker:      c.Text("talker"),
		Phrase:      c.Text("phrase"),
		Cause:       floor.Optional[floor.Cause]{Value: floor.Cause(cause.Value), Present: cause.Present},
		Queue:       floor.Optional[floor.QueueInfo]{Value: floor.QueueInfo{Position: position.Value}, Present: position.Present},
	}
	m.Indicator = c.Indicator()
	if ssrcs := c.numbers("audio_ssrc"); ssrcs != nil {
		m.AudioSSRC = floor.Some(ssrcs[0])
	}
	if purpose, result := c.Number("purpose"), c.Number("result"); purpose.Present {
		m.Purpose, m.Result = floor.Some(floor.Purpose(purpose.Value)), floor.Optional[floor.Result]{Value: floor.Result(result.Value), Present: result.Present}
	}
	m.User, m.Talkers, m.TalkerSSRCs, m.QueuedUsers = c.Text("user"), c.List("talkers"), c.numbers("talker_ssrcs"), c.List("queued_users")
	m.QueuedUser = c.Text("queued_user")
	m.Track = floor.Track{References: c.numbers("track"), Queueing: c.Text("track_queueing") == "true", ParticipantType: c.Text("track_type")}
	if acked := c.Text("acked"); acked != "" {
		m.Acked = floor.Some(c.messageType(acked))
	}
	return m
}

func (c Command) messageType(name string) floor.Type {
	for _, t := range floor.Types() {
		if t.String() == name {
			return t
		}
	}
	c.T.Fatalf("%q in %v is no message type", name, c.Words)
	return 0
}

// Wait moves *now on by the command's last word, calling tick at each deadline on the way.
func (c Command) Wait(now *time.Time, deadline func() time.Time, tick func()) {
	d, err := time.ParseDuration(c.Words[len(c.Words)-1])
	if err != nil {
		c.T.Fatal(err)
	}
	end := now.Add(d)
	for next := deadline(); !next.IsZero() && !next.After(end); next = deadline() {
		*now = next
		tick()
	}
	*now = end
}
