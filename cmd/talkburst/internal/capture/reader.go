package capture

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/talkburst/talkburst/sip"
)

// Datagram is a UDP payload, or one SIP message from a TCP stream.
type Datagram struct {
	// Frame counts from 1, as Wireshark does. It is the frame that completed the datagram.
	Frame    int
	Time     time.Time
	Network  sip.Network
	From, To netip.AddrPort
	// Data is valid only until the handler returns.
	Data []byte
}

// Totals say what a capture held.
type Totals struct {
	Frames int
	// Clipped frames are shorter than they were on the wire. Foreign ones have a link type that is not known.
	Clipped, Foreign int
}

// ErrCutOff marks a capture that ends, or is damaged, in the middle of a frame.
var ErrCutOff = errors.New("the capture is cut off or damaged")

var errNoCapture = errors.New("it is not a pcap or pcapng capture")

type source func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error)

func open(file io.Reader) (source, error) {
	r := bufio.NewReaderSize(file, 1<<16)
	magic, err := r.Peek(4)
	switch {
	case errors.Is(err, io.EOF):
		return nil, errNoCapture
	case err != nil:
		return nil, err
	case bytes.HasPrefix(magic, []byte{0x1f, 0x8b}):
		plain, err := gzip.NewReader(r)
		if err != nil {
			return nil, err
		}
		return open(plain)
	case string(magic) == "\n\r\r\n":
		ng, err := pcapgo.NewNgReader(r, pcapgo.NgReaderOptions{WantMixedLinkType: true, SkipUnknownVersion: true})
		return func() (data []byte, info gopacket.CaptureInfo, link layers.LinkType, err error) {
			if data, info, err = ng.ZeroCopyReadPacketData(); err == nil {
				link, _ = info.AncillaryData[0].(layers.LinkType)
			}
			return data, info, link, err
		}, headerError(err)
	}
	classic, err := pcapgo.NewReader(r)
	if err != nil {
		return nil, headerError(err)
	}
	classic.SetSnaplen(snapLength) // some writers understate it, and a damaged one must not be allocated
	return func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error) {
		data, info, err := classic.ZeroCopyReadPacketData()
		if errors.Is(err, io.EOF) && info.CaptureLength > 0 {
			err = io.ErrUnexpectedEOF
		}
		return data, info, classic.LinkType(), err
	}, nil
}

func headerError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w, or its header is cut off", errNoCapture)
}

// Read passes on every datagram of a pcap or pcapng capture, in bounded memory. It stops at the handler's first error.
func Read(file io.Reader, handle func(Datagram) error) (totals Totals, err error) {
	next, err := open(file)
	if err != nil {
		return totals, err
	}
	p := peeler{handle: handle, fragments: map[fragmentKey]*fragments{}, streams: map[[2]netip.AddrPort]*stream{}}
	for {
		data, info, link, err := guarded(next)
		if errors.Is(err, io.EOF) {
			return totals, nil
		} else if err != nil {
			return totals, fmt.Errorf("%w after frame %d: %w", ErrCutOff, totals.Frames, err)
		}
		if totals.Frames++; info.CaptureLength < info.Length {
			totals.Clipped++
		}
		first := firstLayer(link, data)
		if first == gopacket.LayerTypeZero {
			totals.Foreign++
		}
		p.current = Datagram{Frame: totals.Frames, Time: info.Timestamp}
		if err := p.peel(first, data); err != nil {
			return totals, err
		}
	}
}

// guarded turns the panics with which gopacket meets some damaged files into errors.
func guarded(next source) (data []byte, info gopacket.CaptureInfo, link layers.LinkType, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	return next()
}

func firstLayer(link layers.LinkType, data []byte) gopacket.LayerType {
	switch link {
	case layers.LinkTypeEthernet:
		return layers.LayerTypeEthernet
	case layers.LinkTypeLinuxSLL:
		return layers.LayerTypeLinuxSLL
	case layers.LinkTypeLinuxSLL2:
		return layers.LayerTypeLinuxSLL2
	case layers.LinkTypeNull, layers.LinkTypeLoop:
		return layers.LayerTypeLoopback
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6, 12, 14: // the last two are raw IP on some systems
		return ipLayer(data)
	default:
		return gopacket.LayerTypeZero
	}
}

func ipLayer(data []byte) gopacket.LayerType {
	if len(data) > 0 && data[0]>>4 == 6 {
		return layers.LayerTypeIPv6
	}
	return layers.LayerTypeIPv4
}
