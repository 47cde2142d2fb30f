package voice

import (
	"io"
	"math"
)

// resampler converts to 8 kHz with a windowed sinc, which also removes what would otherwise fold back into the speech band.
type resampler struct {
	read   sampleReader
	step   float64 // input samples per output sample
	cutoff float64 // as a share of the input's Nyquist frequency
	reach  float64 // half the kernel's width, in input samples

	window []float64
	first  int // the index of window[0] in the input
	made   int
	err    error
}

func newResampler(read sampleReader, rate int) *resampler {
	r := &resampler{read: read, step: float64(rate) / sampleRate}
	if rate != sampleRate {
		r.cutoff = 0.92 * min(1, 1/r.step)
		r.reach = 16 / r.cutoff
	}
	return r
}

func (r *resampler) frame() (frame, error) {
	pcm := make([]int16, 0, frameSamples)
	for len(pcm) < frameSamples {
		sample, ok := r.sample()
		if !ok {
			break
		}
		pcm = append(pcm, int16(min(max(math.Round(sample*fullScale), math.MinInt16), math.MaxInt16)))
	}
	if len(pcm) == 0 {
		return frame{}, r.err
	}
	return frame{pcm: pcm}, nil
}

func (r *resampler) sample() (float64, bool) {
	centre := float64(r.made) * r.step
	for r.err == nil && float64(r.first+len(r.window)) <= centre+r.reach {
		var v float64
		if v, r.err = r.read(); r.err == nil {
			r.window = append(r.window, v)
		}
	}
	for len(r.window) > 0 && float64(r.first) < centre-r.reach {
		r.window, r.first = r.window[1:], r.first+1
	}
	if centre >= float64(r.first+len(r.window)) {
		return 0, false
	}
	if r.made++; r.reach == 0 {
		return r.window[0], true
	}
	var sum float64
	for i, v := range r.window {
		d, weight := float64(r.first+i)-centre, r.cutoff
		if d != 0 {
			weight = math.Sin(math.Pi*r.cutoff*d) / (math.Pi * d)
		}
		sum += v * weight * (0.5 + 0.5*math.Cos(math.Pi*d/r.reach))
	}
	return sum, true
}

// rawSamples reads a stream without a header: 16-bit little-endian mono at 8 kHz.
func rawSamples(r io.Reader) sampleReader {
	read, _, _ := wavFormat{Encoding: wavPCM, Channels: 1, Rate: sampleRate, Depth: 16}.samples(r)
	return read
}
