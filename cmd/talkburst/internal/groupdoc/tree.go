package groupdoc

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"
)

// MaxSize is the most octets that a document may have.
const MaxSize = 4 << 20

const maxDepth = 32

type element struct {
	name       xml.Name
	line       int
	attributes map[string]string // those without a namespace
	text       []byte
	children   []*element
	// taken is set once the element has been understood. What is left over is reported.
	taken bool
}

func (e *element) value() string { return string(bytes.TrimSpace(e.text)) }

// dismiss keeps an element and its content from being reported as left over.
func (e *element) dismiss() { e.taken, e.children, e.text = true, nil, nil }

func (e *element) note(text string) Note { return Note{e.line, e.name.Local, text} }

// parseTree returns the root element, or else what is wrong.
func parseTree(text []byte) (*element, Note) {
	if len(text) > MaxSize {
		return nil, Note{line: 1, text: fmt.Sprintf("it is larger than %d MiB", MaxSize>>20)}
	}
	decoder := xml.NewDecoder(bytes.NewReader(text))
	decoder.CharsetReader = func(label string, input io.Reader) (io.Reader, error) {
		// The text is UTF-8 by now. Under another label, only ASCII is sure to mean the same.
		if !strings.HasPrefix(strings.ToLower(label), "utf") && bytes.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII }) {
			return nil, errors.New("save the file as UTF-8, and declare that")
		}
		return input, nil
	}
	open := []*element{{}} // the first holds the root
	for {
		line, _ := decoder.InputPos()
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		} else if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return nil, Note{line: syntax.Line, text: "not valid XML: " + syntax.Msg}
		}
		if err == nil {
			open, err = grow(open, token, line)
		}
		if err != nil {
			return nil, Note{line: line, text: err.Error()}
		}
	}
	if top := open[0]; len(top.children) != 1 || top.value() != "" {
		return nil, Note{line: 1, text: "not valid XML: it must have one root element, and no text around that"}
	}
	return open[0].children[0], Note{}
}

// grow adds a token to the tree, and returns the elements that are then open.
func grow(open []*element, token xml.Token, line int) ([]*element, error) {
	parent := open[len(open)-1]
	switch t := token.(type) {
	case xml.StartElement:
		if len(open) > maxDepth {
			return nil, fmt.Errorf("elements are nested more than %d deep", maxDepth)
		}
		e := &element{name: t.Name, line: line, attributes: map[string]string{}}
		for _, a := range t.Attr {
			if a.Name.Space != "" {
				continue
			}
			if _, twice := e.attributes[a.Name.Local]; twice {
				return nil, fmt.Errorf("not valid XML: <%s> has the attribute %s twice", t.Name.Local, a.Name.Local)
			}
			e.attributes[a.Name.Local] = strings.TrimSpace(a.Value)
		}
		e.name.Space = strings.TrimSpace(e.name.Space)
		parent.children = append(parent.children, e)
		return append(open, e), nil
	case xml.EndElement:
		return open[:len(open)-1], nil
	case xml.CharData:
		parent.text = append(parent.text, t...)
	case xml.Directive:
		return nil, errors.New("a DOCTYPE is not allowed")
	}
	return open, nil
}
