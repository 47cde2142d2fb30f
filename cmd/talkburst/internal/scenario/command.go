package scenario

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/floor"
	"github.com/talkburst/talkburst/session"
)

// command reads one of the commands of "talkburst ua". If it may fail, expectations judge the outcome.
func (p *parser) command(line, name string, words []string, mayFail bool) error {
	names := console.Named(words)
	for _, i := range names {
		p.mention(words[i])
	}
	resolve := func(a *Accounts) []string {
		resolved := slices.Clone(words)
		for _, i := range names {
			resolved[i] = a.resolve(words[i])
		}
		if strings.EqualFold(words[0], "press") && len(words) == 2 {
			resolved[1] = a.priority(words[1])
		}
		return resolved
	}
	p.add(line, action, func(ctx context.Context, r *run) error {
		text := strings.Join(resolve(r.Accounts), " ")
		if name == r.scenario.client {
			return r.Client.Command(text)
		}
		if err := r.actors[name].console.Do(ctx, text); !mayFail {
			return err
		}
		return nil
	})
	_, err := console.Parse(resolve(new(Accounts)))
	return err
}

func (p *parser) talk(line, name string, words []string) error {
	off := len(words) == 1 && strings.EqualFold(words[0], "off")
	if len(words) > 0 && !off {
		return errors.New(`write "talk", or "talk off"`)
	}
	p.add(line, action, func(_ context.Context, r *run) error {
		call := r.actors[name].console.UA.Current()
		if call == nil {
			return errors.New("there is no call")
		}
		call.Talk(!off)
		return nil
	})
	return nil
}

// send reads "send floor|rtp|sip HEX", "send sip" with a block of text, or "send MESSAGE FIELD=VALUE...".
func (p *parser) send(line, name string, words []string) error {
	if len(words) == 0 {
		return errors.New("write: send MESSAGE [FIELD=VALUE...], send floor|rtp|sip HEX, or send sip and the lines of a message")
	}
	protocol, block := session.Protocol(strings.ToLower(words[0])), p.block
	var build func(*actor) ([]byte, error)
	switch {
	case protocol == session.SIP && len(words) == 1 && block != nil:
		p.block, build = nil, func(a *actor) ([]byte, error) { return a.fill(block), nil }
	case protocol == session.SIP || protocol == session.Floor || protocol == session.RTP || protocol == session.MONP:
		data, err := hex.DecodeString(strings.Join(words[1:], ""))
		if err != nil || len(data) == 0 {
			return fmt.Errorf("%q is not bytes in hex, such as 80cc0002", strings.Join(words[1:], " "))
		}
		build = func(*actor) ([]byte, error) { return data, nil }
	default:
		if _, err := composeFloor(words, new(Accounts)); err != nil {
			return err
		}
		protocol, build = session.Floor, func(a *actor) ([]byte, error) { return composeFloor(words, a.run.Accounts) }
	}
	p.add(line, action, func(_ context.Context, r *run) error {
		data, err := build(r.actors[name])
		if err != nil {
			return err
		}
		return r.actors[name].inject(protocol, data)
	})
	return nil
}

// fill makes a SIP message of a block of lines.
func (a *actor) fill(block []string) []byte {
	head, body, _ := strings.Cut(strings.Join(block, "\r\n")+"\r\n\r\n", "\r\n\r\n")
	places := strings.NewReplacer(
		"{user}", a.identity, "{psi}", a.run.Accounts.psi(), "{local}", a.local.String(), "{ip}", a.local.Addr().String(),
		"{unique}", rand.Text(),
	)
	body = places.Replace(strings.TrimSuffix(body, "\r\n"))
	return []byte(strings.ReplaceAll(places.Replace(head), "{length}", strconv.Itoa(len(body))) + "\r\n\r\n" + body)
}

var floorTypes = func() map[string]floor.Type {
	types := map[string]floor.Type{}
	for _, t := range floor.Types() {
		types[t.String()] = t
	}
	return types
}()

// numberFields are the numbers that a composed floor message may have, each with its size in bits.
var numberFields = map[string]struct {
	bits int
	set  func(*floor.Message, uint64)
}{
	"priority":   {8, func(m *floor.Message, n uint64) { m.Priority = floor.Some(uint8(n)) }},
	"duration":   {16, func(m *floor.Message, n uint64) { m.Duration = floor.Some(time.Duration(n) * time.Second) }},
	"cause":      {16, func(m *floor.Message, n uint64) { m.Cause = floor.Some(floor.Cause(n)) }},
	"sequence":   {16, func(m *floor.Message, n uint64) { m.Sequence = floor.Some(uint16(n)) }},
	"source":     {16, func(m *floor.Message, n uint64) { m.Source = floor.Some(floor.Source(n)) }},
	"indicator":  {16, func(m *floor.Message, n uint64) { m.Indicator = floor.Some(floor.Indicator(n)) }},
	"audio_ssrc": {32, func(m *floor.Message, n uint64) { m.AudioSSRC = floor.Some(uint32(n)) }},
	"position":   {8, func(m *floor.Message, n uint64) { m.Queue.Value.Position, m.Queue.Present = uint8(n), true }},
	"purpose":    {16, func(m *floor.Message, n uint64) { m.Purpose = floor.Some(floor.Purpose(n)) }},
	"result":     {16, func(m *floor.Message, n uint64) { m.Result = floor.Some(floor.Result(n)) }},
	"track":      {32, func(m *floor.Message, n uint64) { m.Track.References = append(m.Track.References, uint32(n)) }},
	"queue_priority": {8, func(m *floor.Message, n uint64) {
		m.Queue.Value.Priority, m.Queue.Present = uint8(n), true
	}},
}

// parseNumber reads decimal, or hex after 0x. A leading zero does not mean octal.
func parseNumber(field, text string, bits int) (uint64, error) {
	n, err := strconv.ParseUint(text, 10, bits)
	if digits, isHex := strings.CutPrefix(strings.ToLower(text), "0x"); isHex {
		n, err = strconv.ParseUint(digits, 16, bits)
	}
	if err != nil {
		return 0, fmt.Errorf("%s=%s is not a number from 0 to %d", field, text, uint64(1)<<bits-1)
	}
	return n, nil
}

func composeFloor(words []string, a *Accounts) ([]byte, error) {
	t, known := floorTypes[words[0]]
	if !known {
		return nil, unknown("floor message", words[0], append(slices.Sorted(maps.Keys(floorTypes)), "floor", "rtp", "sip"))
	}
	m := floor.Message{Type: t, SSRC: 1}
	for _, word := range words[1:] {
		name, quoted, _ := strings.Cut(word, "=")
		value, err := unquote(quoted)
		if err == nil {
			err = setFloorField(&m, name, a.value(name, value))
		}
		if err != nil {
			return nil, err
		}
	}
	return m.Marshal()
}

func setFloorField(m *floor.Message, name, value string) error {
	texts := map[string]*string{"talker": &m.Talker, "alias": &m.Alias, "user": &m.User, "phrase": &m.Phrase}
	yes, notBool := strconv.ParseBool(value)
	acked, isType := floorTypes[value]
	switch number, isNumber := numberFields[name]; {
	case texts[name] != nil:
		*texts[name] = value
	case isNumber:
		n, err := parseNumber(name, value, number.bits)
		if err != nil {
			return err
		}
		number.set(m, n)
	case name == "ack" && notBool == nil:
		m.AckRequired = yes
	case name == "may_request" && notBool == nil:
		m.MayRequest = floor.Some(yes)
	case name == "acked" && isType:
		m.Acked = floor.Some(acked)
	case name == "ack" || name == "may_request" || name == "acked":
		return fmt.Errorf("%s cannot be %q", name, value)
	default:
		return unknown("field", name, slices.Concat(slices.Sorted(maps.Keys(texts)), slices.Sorted(maps.Keys(numberFields)), []string{"ack", "may_request", "acked"}))
	}
	return nil
}
