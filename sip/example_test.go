package sip_test

import (
	"fmt"

	"github.com/talkburst/talkburst/sip"
)

func ExampleContent() {
	message := sip.Content{Info: &sip.Info{SessionType: sip.Private}, Recipients: []string{"sip:bob@example.org"}}.Message()
	kind, _ := sip.CutParams(message.Headers.Get("Content-Type"))
	read, err := message.Content()
	fmt.Println(kind, read.Info.SessionType, read.Recipients, err)
	// Output: multipart/mixed private [sip:bob@example.org] <nil>
}

func ExampleRefusalOf() {
	fmt.Println(sip.RefusalOf(sip.WarnNotMember).Status)
	// Output: 403
}
