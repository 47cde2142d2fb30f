package config

import (
	"bytes"
	"errors"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Text returns a file as UTF-8 without a byte-order mark. It takes UTF-16 that has one. An error comes with its line.
func Text(file []byte) (text []byte, line int, err error) {
	if text, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), file); err != nil {
		return nil, 1, err
	}
	for content := range bytes.Lines(text) {
		if line++; !utf8.Valid(content) || bytes.IndexByte(content, 0) >= 0 {
			return nil, line, errors.New("the text is not UTF-8, nor UTF-16 with a byte-order mark: save the file as UTF-8")
		}
	}
	return text, 0, nil
}
