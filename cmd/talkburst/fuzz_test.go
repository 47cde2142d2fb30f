package main

import (
	"fmt"
	"io/fs"
	"strings"
	"testing"
)

func FuzzHex(f *testing.F) {
	for _, text := range []string{"83cc0003 00000001 4d435054 02020001", "0x80,0XCC,00:02-00000001\\x4d435054", "01 0001 67", "80c"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var out, padded strings.Builder
		err := decodeHex(&out, text, fs.ErrNotExist)
		if err == nil && out.Len() == 0 {
			t.Fatal("there is neither an explanation nor an error")
		}
		if again := decodeHex(&padded, "\t"+text+"\r\n", fs.ErrNotExist); fmt.Sprint(again) != fmt.Sprint(err) || padded.String() != out.String() {
			t.Fatalf("it gave %q, %v, and with space around it %q, %v", &out, err, &padded, again)
		}
	})
}
