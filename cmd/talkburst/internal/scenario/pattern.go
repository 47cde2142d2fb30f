package scenario

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/talkburst/talkburst/cmd/talkburst/internal/console"
	"github.com/talkburst/talkburst/cmd/talkburst/internal/trace"
	"github.com/talkburst/talkburst/session"
	"github.com/talkburst/talkburst/sip"
)

// events stands beside the protocols, for what the UA tells its user.
const events session.Protocol = "event"

// pattern picks out messages by name and fields.
type pattern struct {
	protocol   session.Protocol
	name       *regexp.Regexp
	conditions []condition
}

type condition struct{ field, operator, value string }

var (
	methods       = strings.Fields("INVITE ACK BYE CANCEL UPDATE PRACK REGISTER PUBLISH SUBSCRIBE NOTIFY OPTIONS MESSAGE REFER INFO")
	floorFields   = append(slices.Clone(trace.FloorFields), "multicast")
	monpNames     = strings.Fields("Probe Announcement Accept")
	statusPattern = regexp.MustCompile(`^[1-6][\dx]{2}(?:/([A-Z]+))?$`)
	conditionForm = regexp.MustCompile(`^([\w-]+)(=|!=|~)(.*)$`)
)

func eventNames() (names []string) {
	for _, e := range console.Events {
		names = append(names, string(e))
	}
	return names
}

// classify returns a pattern for a name alone, and the fields that such messages have.
func classify(name string) (pattern, []string, error) {
	exact := regexp.MustCompile("^" + regexp.QuoteMeta(name) + "$")
	_, isFloor := floorTypes[name]
	switch status := statusPattern.FindStringSubmatch(name); {
	case isFloor:
		return pattern{protocol: session.Floor, name: exact}, floorFields, nil
	case name == "floor":
		return pattern{protocol: session.Floor}, floorFields, nil
	case slices.Contains(methods, name):
		return pattern{protocol: session.SIP, name: exact}, trace.SIPFields, nil
	case name == "sip":
		return pattern{protocol: session.SIP}, trace.SIPFields, nil
	case status != nil && (status[1] == "" || slices.Contains(methods, status[1])):
		return pattern{protocol: session.SIP, name: regexp.MustCompile("^" + strings.ReplaceAll(name, "x", `\d`) + "(/|$)")}, trace.SIPFields, nil
	case slices.Contains(monpNames, name):
		return pattern{protocol: session.MONP, name: exact}, trace.MONPFields, nil
	case name == trace.Voice:
		return pattern{protocol: session.RTP, name: exact}, []string{"talker", "payload_type", "ssrc", "multicast"}, nil
	case slices.Contains(eventNames(), name):
		var fields []string
		for _, f := range (console.Event{}).Fields() {
			fields = append(fields, f.Name)
		}
		return pattern{protocol: events, name: exact}, fields, nil
	}
	known := slices.Concat(slices.Sorted(maps.Keys(floorTypes)), methods, monpNames, eventNames(), []string{trace.Voice, "floor", "sip", "200/INVITE"})
	return pattern{}, nil, unknown("message", name, known)
}

// parsePattern reads a name and its conditions, and returns the words that follow them.
func parsePattern(words []string) (pattern, []string, error) {
	if len(words) == 0 {
		return pattern{}, nil, errors.New("name a message, such as Granted, 200/INVITE, voice or call_established")
	}
	p, fields, err := classify(words[0])
	for words = words[1:]; err == nil && len(words) > 0; words = words[1:] {
		match := conditionForm.FindStringSubmatch(words[0])
		if match == nil {
			break
		}
		c := condition{field: match[1], operator: match[2]}
		if !slices.Contains(fields, c.field) && (p.protocol != session.SIP || !isHeader(c.field)) {
			return p, nil, unknown("field", c.field, fields)
		}
		if c.value, err = unquote(match[3]); err == nil && c.operator == "~" && c.value == "" {
			err = fmt.Errorf("%s~ needs the text to look for", c.field)
		}
		if err == nil {
			err = c.normaliseNumber()
		}
		p.conditions = append(p.conditions, c)
	}
	return p, words, err
}

// isHeader leaves out a field that was written with a capital. No message has such a header, so "expect no" would always pass.
func isHeader(name string) bool {
	lower := strings.ToLower(name)
	return trace.IsHeader(name) && (lower == "warning" || lower == "reason" || !slices.Contains(trace.SIPFields, lower))
}

// normaliseNumber writes the value of a field that is a number as messages show it.
func (c *condition) normaliseNumber() error {
	number, isNumber := numberFields[c.field]
	named := new(Accounts).value(c.field, c.value) != c.value
	if !isNumber || named || c.field == "track" || c.operator == "~" || c.value == "" { // a track is a list
		return nil
	}
	n, err := parseNumber(c.field, c.value, number.bits)
	if c.value = strconv.FormatUint(n, 10); c.field == "indicator" {
		c.value = fmt.Sprintf("0x%04x", n)
	}
	return err
}

// Fields that hold users or groups, whose names stand for their URIs.
var identityFields = []string{"talker", "user", "caller", "target", "users", "groups", "talkers", "queued_users", "group", "by", "queued_user", "waiting"}

// pattern is parsePattern, and notes the names in it.
func (p *parser) pattern(words []string) (pattern, []string, error) {
	parsed, rest, err := parsePattern(words)
	for _, c := range parsed.conditions {
		if slices.Contains(identityFields, c.field) && c.value != "" {
			for name := range strings.SplitSeq(c.value, ",") {
				p.mention(name)
			}
		}
	}
	return parsed, rest, err
}

func (p pattern) matches(m trace.Message, a *Accounts) bool {
	return m.Protocol == p.protocol && (p.name == nil || p.name.MatchString(m.Name)) &&
		!slices.ContainsFunc(p.conditions, func(c condition) bool { return !c.holds(m.Get(c.field), a) })
}

func (c condition) holds(got string, a *Accounts) bool {
	want, isIdentity := a.value(c.field, c.value), slices.Contains(identityFields, c.field)
	if isIdentity {
		got, want = canonical(got), canonical(want)
	}
	if c.operator == "~" {
		return strings.Contains(strings.ToLower(got), strings.ToLower(want))
	}
	// The wire leaves out a flag that is not set, but may_request means true when it is absent.
	same := got == want || !isIdentity && strings.EqualFold(got, want) || got == "" && strings.EqualFold(want, "false") && c.field != "may_request"
	return same == (c.operator == "=")
}

// canonical makes a list of URIs comparable, whatever its order.
func canonical(list string) string {
	uris := strings.Split(list, ",")
	for i, uri := range uris {
		if identity := sip.Identity(uri); identity != "" {
			uris[i] = identity
		}
	}
	slices.Sort(uris)
	return strings.Join(uris, ",")
}
