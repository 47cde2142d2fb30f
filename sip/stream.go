package sip

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strconv"
)

// ReadMessage cuts one message from a stream. It returns nil for a keep-alive. After a
// *Refusal, the start of the next message is unknown.
func ReadMessage(r *bufio.Reader) ([]byte, error) {
	var data []byte
	size, sized, blanks, lineStart := 0, false, 0, 0
	for {
		piece, err := r.ReadSlice('\n')
		if data = append(data, piece...); len(data) > maxMessageSize {
			return data, Refuse(413, "the message is longer than 65535 octets")
		}
		if errors.Is(err, bufio.ErrBufferFull) {
			continue
		} else if err != nil {
			return nil, err
		}
		line := bytes.TrimRight(data[lineStart:], "\r\n")
		if len(line) == 0 && lineStart > 0 {
			break
		}
		if len(line) == 0 {
			if data, blanks = nil, blanks+1; blanks == 2 {
				return nil, nil
			}
		}
		lineStart = len(data)
		name, value, _ := bytes.Cut(line, []byte(":"))
		if name = bytes.TrimRight(name, " \t"); bytes.EqualFold(name, []byte("Content-Length")) || bytes.EqualFold(name, []byte("l")) {
			n, err := strconv.Atoi(string(bytes.TrimSpace(value)))
			if err != nil || sized && n != size { // a proxy may have gone by the other length
				n = -1
			}
			size, sized = n, true
		}
	}
	switch {
	case size < 0:
		return data, Refuse(400, "bad Content-Length header")
	case size > maxMessageSize-len(data):
		return data, Refuse(413, "the message is longer than 65535 octets")
	}
	data = append(data, make([]byte, size)...)
	_, err := io.ReadFull(r, data[len(data)-size:])
	return data, err
}
