package config

import (
	"bytes"
	"cmp"
	"encoding"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/agnivade/levenshtein"
	"go.yaml.in/yaml/v3"
)

// Document is a YAML file that has been read into a struct. It knows the line of every value,
// so that later checks can point at it. The YAML library's own strict mode names neither the
// nearest key nor the path.
type Document struct {
	name     string
	lines    map[string]int // by path, such as "groups.0.id"
	problems []problem
	visited  int
}

type problem struct {
	line int
	text string
}

// mostValues stops aliases that expand without end.
const mostValues = 5_000_000

// unseen are characters that come with text from a web page, and that YAML takes for part of a word.
const unseen = "\u00a0\u202f\u200b\u3000\ufeff"

var errUnseen = errors.New("a no-break or invisible space is here: type a plain one, or put the value in quotes")

// Decode reads a YAML file into a struct by its yaml tags. Check Err for the mistakes.
func Decode[T any](name string, text []byte, into *T) *Document {
	d := &Document{name: name, lines: map[string]int{}}
	text, line, err := Text(text)
	if err != nil {
		d.problems = []problem{{line, err.Error()}}
		return d
	}
	var root, second yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	switch err := decoder.Decode(&root); {
	case errors.Is(err, io.EOF):
		d.Fail("", errors.New("the file is empty"))
	case err != nil:
		d.syntax(err)
		if at := bytes.IndexAny(text, unseen); at >= 0 {
			d.problems = append(d.problems, problem{1 + bytes.Count(text[:at], []byte("\n")), errUnseen.Error()})
		}
	default:
		d.value("", root.Content[0], reflect.ValueOf(into).Elem())
		if err := decoder.Decode(&second); err == nil && second.Content[0].Tag != "!!null" {
			d.problems = append(d.problems, problem{second.Line, "a second YAML document begins here; only one is allowed"})
		} else if err != nil && !errors.Is(err, io.EOF) {
			d.syntax(err)
		}
	}
	return d
}

func (d *Document) syntax(err error) {
	p := problem{text: strings.TrimPrefix(err.Error(), "yaml: ")}
	if _, err := fmt.Sscanf(p.text, "line %d:", &p.line); err == nil {
		_, p.text, _ = strings.Cut(p.text, ": ")
	}
	if strings.Contains(p.text, "cannot start any token") {
		p.text += " (indent with spaces, not tabs, and put a value that begins with @, % or ` in quotes)"
	}
	if strings.HasPrefix(p.text, "unknown anchor") { // its name may be a password
		p.text = "a value begins with * and names no anchor: put it in quotes"
	}
	d.problems = append(d.problems, problem{p.line, "not valid YAML: " + p.text})
}

// Fail records a mistake at a path, or at the nearest enclosing one that the file has.
func (d *Document) Fail(path string, err error) {
	d.problems = append(d.problems, d.at(path, err.Error()))
}

func (d *Document) at(path, text string) problem {
	if path == "" {
		return problem{d.lines[""], text}
	}
	known := path
	for d.lines[known] == 0 && known != "" {
		known = known[:max(0, strings.LastIndexByte(known, '.'))]
	}
	return problem{d.lines[known], path + ": " + text}
}

func (d *Document) format(p problem) string {
	if p.line == 0 {
		return d.name + ": " + p.text
	}
	return fmt.Sprintf("%s: line %d: %s", d.name, p.line, p.text)
}

// Err returns every mistake, one a line, or nil.
func (d *Document) Err() error {
	slices.SortStableFunc(d.problems, func(a, b problem) int { return cmp.Compare(a.line, b.line) })
	var errs []error
	for _, p := range d.problems {
		errs = append(errs, errors.New(d.format(p)))
	}
	return errors.Join(errs...)
}

func isIndex(path string) bool { return strings.HasSuffix(strings.TrimRight(path, "0123456789"), ".") }

func join(path, key string) string { return strings.TrimPrefix(path+"."+key, ".") }

func (d *Document) value(path string, n *yaml.Node, v reflect.Value) {
	if d.lines[path] == 0 {
		d.lines[path] = n.Line
	}
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	if d.visited++; d.visited == mostValues {
		d.Fail("", errors.New("the file holds too many values"))
	}
	if n.Tag == "!!null" && v.Kind() == reflect.String && !isIndex(path) || strings.HasPrefix(n.Tag, "!") && !strings.HasPrefix(n.Tag, "!!") {
		d.Fail(path, errors.New("it has no value, or one that YAML takes for something else: put it in quotes, or leave the key out"))
	}
	if n.Tag == "!!null" || d.visited >= mostValues {
		return
	}
	if v.Kind() == reflect.Pointer {
		v.Set(reflect.New(v.Type().Elem()))
		v = v.Elem()
	}
	text, isText := v.Addr().Interface().(encoding.TextUnmarshaler)
	var err error
	switch {
	case n.Style == 0 && strings.ContainsAny(n.Value, unseen):
		err = errUnseen
	case isText && n.Kind == yaml.ScalarNode:
		err = text.UnmarshalText([]byte(strings.TrimSpace(n.Value)))
	case v.Kind() == reflect.Struct && n.Kind == yaml.MappingNode && len(keysOf(v.Type())) > 0:
		d.mapping(path, n, v, 0)
	case v.Kind() == reflect.Struct && !isText:
		err = fmt.Errorf("expected keys such as %q", keysOf(v.Type())[0])
	case v.Kind() == reflect.Slice:
		d.list(path, n, v)
	case n.Kind != yaml.ScalarNode:
		err = errors.New("expected a single value")
	default:
		err = scalar(n, v)
	}
	if err != nil {
		d.Fail(path, err)
	}
}

// list takes a lone value as a list of one.
func (d *Document) list(path string, n *yaml.Node, v reflect.Value) {
	items := n.Content
	if n.Kind != yaml.SequenceNode {
		items = []*yaml.Node{n}
	}
	v.Set(reflect.MakeSlice(v.Type(), len(items), len(items)))
	for i, item := range items {
		if d.value(join(path, strconv.Itoa(i)), item, v.Index(i)); item.Tag == "!!null" {
			d.Fail(join(path, strconv.Itoa(i)), errors.New("the entry is empty"))
		}
	}
}

func keysOf(t reflect.Type) []string {
	var keys []string
	for field := range t.Fields() {
		if key := field.Tag.Get("yaml"); key != "" {
			keys = append(keys, key)
		}
	}
	return keys
}

// mapping needs every field of the struct to have a yaml tag.
func (d *Document) mapping(path string, n *yaml.Node, v reflect.Value, depth int) {
	keys, seen := keysOf(v.Type()), map[string]int{}
	for pair := range slices.Chunk(n.Content, 2) { // what "<<" merges in comes first, so that the rest overrides it
		if pair[0].Tag == "!!merge" {
			d.merge(path, pair[1], v, depth+1)
		}
	}
	for pair := range slices.Chunk(n.Content, 2) {
		key, line := pair[0].Value, pair[0].Line
		switch field := slices.Index(keys, key); {
		case pair[0].Tag == "!!merge":
		case strings.ContainsAny(key, unseen):
			d.problems = append(d.problems, problem{line, errUnseen.Error()})
		case field < 0 && pair[1].Tag == "!!null" && n.Style&yaml.FlowStyle != 0: // it may be part of a password
			d.problems = append(d.problems, problem{line, path + ": a key has no value: put a space after each colon, and quotes around a value with a comma"})
		case field < 0:
			text := fmt.Sprintf("unknown key %q; the nearest known key is %q", key, Nearest(key, keys))
			if path != "" {
				text = path + ": " + text
			}
			d.problems = append(d.problems, problem{line, text})
		case seen[key] > 0:
			d.problems = append(d.problems, problem{line, fmt.Sprintf("%s: it is set already, on line %d", join(path, key), seen[key])})
		default:
			seen[key], d.lines[join(path, key)] = line, line
			d.value(join(path, key), pair[1], v.Field(field))
		}
	}
}

func (d *Document) merge(path string, n *yaml.Node, v reflect.Value, depth int) {
	switch d.visited++; {
	case depth > 10 || d.visited >= mostValues:
		d.Fail(path, errors.New("its merge keys are nested too deeply"))
	case n.Kind == yaml.AliasNode:
		d.merge(path, n.Alias, v, depth)
	case n.Kind == yaml.MappingNode:
		d.mapping(path, n, v, depth)
	case n.Kind == yaml.SequenceNode:
		for _, item := range slices.Backward(n.Content) {
			d.merge(path, item, v, depth+1)
		}
	default:
		d.Fail(path, errors.New("<< needs a mapping"))
	}
}

// Nearest returns the known word that is most like the given one.
func Nearest(word string, known []string) string {
	word = strings.ToLower(word)
	return slices.MinFunc(known, func(a, b string) int {
		return cmp.Compare(levenshtein.ComputeDistance(word, strings.ToLower(a)), levenshtein.ComputeDistance(word, strings.ToLower(b)))
	})
}

func scalar(n *yaml.Node, v reflect.Value) error {
	text := strings.TrimSpace(n.Value)
	switch {
	case v.Type() == reflect.TypeFor[time.Duration]():
		d, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
		if err != nil || d <= 0 {
			return fmt.Errorf("%q is not a time above zero with a unit, such as 500ms, 4s or 30m", text)
		}
		v.SetInt(int64(d))
	case v.Kind() == reflect.Bool:
		i := slices.Index([]string{"true", "false", "yes", "no", "on", "off"}, strings.ToLower(text))
		if i < 0 {
			return fmt.Errorf("%q is neither true nor false", text)
		}
		v.SetBool(i%2 == 0)
	case v.CanUint():
		number, err := strconv.ParseUint(text, 10, v.Type().Bits())
		if err != nil {
			return fmt.Errorf("%q is not a whole number from 0 to %d", text, uint64(1)<<v.Type().Bits()-1)
		}
		v.SetUint(number)
	default:
		v.SetString(n.Value)
	}
	return nil
}
