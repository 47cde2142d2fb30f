package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/talkburst/talkburst/sdp"
	"github.com/talkburst/talkburst/session/ua"
	"github.com/talkburst/talkburst/session/voice"
)

// sound is what --play and --record have opened. Either half may be nil.
type sound struct {
	player   *voice.Player
	recorder *voice.Recorder
	file     *os.File
}

// open gives the UA its microphone and speaker, and leaves it only the codecs that both can handle.
func (s *sound) open(o *uaFlags, stdin io.Reader, cfg *ua.Config) (err error) {
	cfg.Microphone = voice.Tone{}
	if o.play != "" {
		if s.player, err = openPlayer(o.play, stdin); err != nil {
			return fmt.Errorf("--play %s: %w", o.play, err)
		}
		cfg.Microphone = s.player
	}
	if o.record == "" {
		return nil
	}
	played, _ := os.Stat(o.play)
	if recorded, err := os.Stat(o.record); err == nil && played != nil && os.SameFile(played, recorded) {
		return errors.New("--record would overwrite the file of --play")
	}
	amr := slices.Contains([]string{".awb", ".amr"}, strings.ToLower(filepath.Ext(o.record)))
	if len(cfg.Codecs) == 0 {
		cfg.Codecs = cfg.Microphone.Codecs()
	}
	if cfg.Codecs = slices.DeleteFunc(slices.Clone(cfg.Codecs), func(c sdp.Codec) bool { return amr != (c == sdp.AMRWB) }); len(cfg.Codecs) == 0 {
		return fmt.Errorf("--record %s: WAV holds G.711 calls and .awb holds AMR-WB calls, and --play or --codec asks for the other", o.record)
	}
	if s.file, err = os.Create(o.record); err != nil {
		return fmt.Errorf("--record: %w", err)
	}
	record := voice.RecordWAV
	if amr {
		record = voice.RecordAMRWB
	}
	if s.recorder, err = record(s.file); err != nil {
		return fmt.Errorf("--record needs a regular file: %w", err)
	}
	cfg.Speaker = s.recorder.Hear
	return nil
}

func openPlayer(path string, stdin io.Reader) (*voice.Player, error) {
	if path == "-" {
		return voice.Stream(stdin)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if info, err := file.Stat(); err == nil && info.Mode()&os.ModeNamedPipe != 0 {
		return voice.Stream(file)
	}
	player, err := voice.Load(file)
	return player, errors.Join(err, file.Close())
}

// played gets a value each time that the sound has been sent to its end.
func (s *sound) played() <-chan struct{} {
	if s.player == nil {
		return nil
	}
	return s.player.Ended()
}

func (s *sound) close() (err error) {
	if s.player != nil && s.player.Err() != nil {
		err = fmt.Errorf("--play: %w", s.player.Err())
	}
	if s.recorder != nil && s.recorder.Err() != nil {
		err = errors.Join(err, fmt.Errorf("--record: %w", s.recorder.Err()))
	}
	if s.file != nil {
		err = errors.Join(err, s.file.Close())
	}
	return err
}
