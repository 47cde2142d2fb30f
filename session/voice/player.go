package voice

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/talkburst/talkburst/sdp"
)

// Player is a Source that plays a file or a stream, and silence after its end.
type Player struct {
	codecs []sdp.Codec
	stream bool
	ended  chan struct{}

	mu     sync.Mutex
	frames []frame
	err    error // why no more frames will come
	// For telling a live stream from a recording that comes through a pipe.
	count       int
	first, last time.Time
	room        *sync.Cond
}

const (
	// mostBuffered holds up the writer of a stream that is ten minutes ahead.
	mostBuffered = int(10 * time.Minute / FrameTime)
	// liveBacklog is what a burst keeps of the time before the grant, so that a microphone's chunks leave no gap.
	liveBacklog = int(200 * time.Millisecond / FrameTime)
)

// Load reads a whole WAV or AMR-WB file. Every burst plays it from the start.
func Load(r io.Reader) (*Player, error) {
	p, next, err := open(r, false)
	if err != nil {
		return nil, err
	}
	if p.fill(next); !errors.Is(p.err, io.EOF) {
		return nil, p.err
	}
	if len(p.frames) == 0 {
		return nil, errors.New("it holds no sound")
	}
	return p, nil
}

// Stream waits for the header of a stream, and reads the rest in the background until it ends.
// One without a WAV or AMR-WB header is taken as 16-bit little-endian mono at 8 kHz.
// A stream that comes at the pace of speech is a live microphone, and what it says between
// bursts is dropped. A faster one is a recording, and each burst goes on where the last stopped.
func Stream(r io.Reader) (*Player, error) {
	p, next, err := open(r, true)
	if err == nil {
		go p.fill(next)
	}
	return p, err
}

func open(source io.Reader, stream bool) (*Player, func() (frame, error), error) {
	r := bufio.NewReader(source)
	p := &Player{codecs: []sdp.Codec{sdp.PCMU, sdp.PCMA}, stream: stream, ended: make(chan struct{}, 1)}
	p.room = sync.NewCond(&p.mu)
	switch head, err := r.Peek(len("RIFF....WAVE")); {
	case bytes.HasPrefix(head, []byte(amrMagic)):
		p.codecs = []sdp.Codec{sdp.AMRWB}
		_, err = r.Discard(len(amrMagic))
		return p, func() (frame, error) { return readAMR(r) }, err
	case bytes.HasPrefix(head, []byte("#!AMR")):
		return nil, nil, errors.New("it is narrowband or multi-channel AMR: only single-channel AMR-WB can be sent")
	case bytes.HasPrefix(head, []byte("RIFF")) && bytes.HasSuffix(head, []byte("WAVE")):
		read, rate, err := openWAV(r)
		return p, newResampler(read, rate).frame, err
	case err != nil && !errors.Is(err, io.EOF):
		return nil, nil, err
	case len(head) == 0:
		return nil, nil, errors.New("it is empty")
	case stream:
		return p, newResampler(rawSamples(r), sampleRate).frame, nil
	}
	return nil, nil, errors.New("it is neither a WAV file nor an AMR-WB storage file")
}

func (p *Player) fill(next func() (frame, error)) {
	for {
		f, err := next()
		p.mu.Lock()
		if p.err = err; err != nil {
			p.mu.Unlock()
			return
		}
		if p.last = time.Now(); p.count == 0 {
			p.first = p.last
		}
		if p.count++; p.live() && len(p.frames) > 10*liveBacklog {
			p.frames = p.frames[1:]
		}
		p.frames = append(p.frames, f)
		for p.stream && len(p.frames) >= mostBuffered {
			p.room.Wait()
		}
		p.mu.Unlock()
	}
}

// live needs p.mu.
func (p *Player) live() bool {
	heard := time.Duration(p.count) * FrameTime
	return p.stream && p.err == nil && time.Since(p.last) < time.Second && p.last.Sub(p.first) > max(heard/2, 250*time.Millisecond)
}

// Codecs returns G.711 for samples, and AMR-WB for AMR-WB.
func (p *Player) Codecs() []sdp.Codec { return p.codecs }

// Ended gets a value when a burst has sent the last frame.
func (p *Player) Ended() <-chan struct{} { return p.ended }

// Err returns the failure that has cut a stream short, or nil.
func (p *Player) Err() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if errors.Is(p.err, io.EOF) {
		return nil
	}
	return p.err
}

// Burst begins to play.
func (p *Player) Burst(format sdp.Format) func() []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	frames, told := &p.frames, false
	if !p.stream {
		frames = new(p.frames)
	} else if p.live() {
		p.frames = p.frames[max(0, len(p.frames)-liveBacklog):]
	}
	return func() []byte {
		p.mu.Lock()
		defer p.mu.Unlock()
		var f frame
		if len(*frames) > 0 {
			f, *frames = (*frames)[0], (*frames)[1:]
			p.room.Signal()
		} else if p.err != nil && !told {
			told = true
			select {
			case p.ended <- struct{}{}:
			default:
			}
		}
		return f.payload(format)
	}
}
