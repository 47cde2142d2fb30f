package floor_test

import (
	"fmt"
	"log"

	"github.com/talkburst/talkburst/floor"
)

func Example() {
	wire, err := floor.Message{Type: floor.Request, SSRC: 0x11111111, Priority: floor.Some[uint8](5)}.Marshal()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%x\n", wire)

	messages, err := floor.Parse(wire)
	fmt.Println(messages, err)
	// Output:
	// 80cc0003111111114d43505400020500
	// [Request priority=5] <nil>
}
