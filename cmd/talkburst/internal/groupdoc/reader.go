package groupdoc

import (
	"encoding/xml"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/agnivade/levenshtein"
)

// reader takes values out of the tree, and collects what there is to say about them.
// Its methods take a nil element for one that is absent.
type reader struct {
	mistakes, warnings []Note
	warned             map[Note]bool // without their lines
}

func (r *reader) fail(e *element, format string, args ...any) {
	r.mistakes = append(r.mistakes, e.note(fmt.Sprintf(format, args...)))
}

// warn says each thing once, however many members it holds for.
func (r *reader) warn(e *element, format string, args ...any) {
	n := e.note(fmt.Sprintf(format, args...))
	if key := (Note{element: n.element, text: n.text}); !r.warned[key] {
		r.warned[key], r.warnings = true, append(r.warnings, n)
	}
}

// all takes the children that have a name.
func (e *element) all(name xml.Name) (found []*element) {
	if e == nil {
		return nil
	}
	for _, child := range e.children {
		if child.name == name {
			child.taken, found = true, append(found, child)
		}
	}
	return found
}

// one takes a child that must not be repeated.
func (r *reader) one(parent *element, name xml.Name) *element {
	found := parent.all(name)
	if len(found) == 0 {
		return nil
	}
	for _, again := range found[1:] {
		again.dismiss()
		r.fail(again, "it is set already, on line %d", found[0].line)
	}
	return found[0]
}

// text takes an element's text.
func (r *reader) text(e *element) string {
	if e == nil {
		return ""
	}
	text := e.value()
	e.text = nil
	return text
}

func (r *reader) boolean(e *element, absent bool) bool {
	if e == nil {
		return absent
	}
	text := r.text(e)
	i := slices.Index([]string{"true", "false", "1", "0"}, strings.ToLower(text))
	if i < 0 {
		r.fail(e, "%q is neither true nor false", text)
	}
	return i%2 == 0
}

// flag reads an element whose presence counts. One that says false was meant the other way.
func (r *reader) flag(e *element) bool {
	if text := strings.ToLower(r.text(e)); text != "" && text != "true" && text != "1" {
		r.fail(e, "its presence alone counts, so it cannot say %q: leave it empty, or leave it out", text)
	}
	return e != nil
}

// number returns 0 for an absent element.
func (r *reader) number(e *element, least, most int) int {
	text := r.text(e)
	n, err := strconv.Atoi(text)
	if e != nil && (err != nil || n < least || n > most) {
		r.fail(e, "%q is not a whole number from %d to %d", text, least, most)
		return 0
	}
	return n
}

// durationForm is xs:duration without a sign. Years and months have no fixed length, and so must be zero.
var durationForm = regexp.MustCompile(`^P(?:0+Y)?(?:0+M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+\.?\d*|\.\d+)S)?)?$`)

// duration returns 0 for an absent element. It refuses a time of zero, which the server would take for its default.
func (r *reader) duration(e *element) time.Duration {
	if e == nil {
		return 0
	}
	text, seconds := r.text(e), 0.0
	if parts := durationForm.FindStringSubmatch(text); parts != nil && !strings.HasSuffix(text, "T") {
		for i, unit := range []float64{24 * 3600, 3600, 60, 1} {
			n, _ := strconv.ParseFloat(parts[i+1], 64) // 0 if it is absent, and infinite if it is too large
			seconds += n * unit
		}
	}
	if seconds < 0.001 || seconds > 100*365*24*3600 {
		r.fail(e, "%q is not a time from 1 ms to 100 years in days, hours, minutes and seconds, such as PT30S or PT1H30M", text)
		return 0
	}
	return time.Duration(math.Round(seconds*1000)) * time.Millisecond
}

// leftovers reports all that has not been taken. A near miss is a mistake, since it may be a restriction.
func (r *reader) leftovers(parent *element) {
	if parent.value() != "" {
		r.fail(parent, "it cannot hold text")
	}
	for _, e := range parent.children {
		if e.taken {
			r.leftovers(e)
			continue
		}
		if irrelevant.MatchString(e.name.Local) {
			continue
		}
		switch meant, near := resembles(e.name.Local); {
		case !near:
			r.warn(e, "the server does not know it, and it has no effect")
		case meant.Local != e.name.Local:
			r.fail(e, "it is unknown; the nearest known element is <%s>", meant.Local)
		case meant.Space != e.name.Space:
			r.fail(e, "its namespace is %q, and must be %q", e.name.Space, meant.Space)
		default:
			r.fail(e, "it does not belong in <%s>", parent.name.Local)
		}
	}
}

// resembles returns the known name that a name is, or could be a slip for.
func resembles(local string) (meant xml.Name, near bool) {
	best := min(2, len(local)/6) + 1
	for _, name := range known {
		if max(len(local)-len(name.Local), len(name.Local)-len(local)) >= best {
			continue
		}
		if distance := levenshtein.ComputeDistance(strings.ToLower(local), strings.ToLower(name.Local)); distance < best {
			meant, near, best = name, true, distance
		}
	}
	return meant, near
}
