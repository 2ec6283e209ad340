// Package wav reads and writes WAV files as the speech of RTP's L16: one channel of 16-bit samples, high octet first.
package wav

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
)

// MaxSize is the largest file that is read.
const MaxSize = 64 << 20

const (
	pcm, extensible = 1, 0xfffe
	// subformatAt is where an extensible format has its real tag.
	subformatAt = 24
)

// format is the start of the fmt chunk.
type format struct {
	Tag, Channels    uint16
	Rate, ByteRate   uint32
	BlockAlign, Bits uint16
}

// ReadFile gives a file's sound at a sample rate, with its channels mixed.
func ReadFile(path string, rate int) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, MaxSize+1))
	if err == nil {
		data, err = decode(data, rate)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return data, nil
}

func decode(data []byte, rate int) ([]byte, error) {
	const riffSize, chunkHeader = 12, 8
	if len(data) > MaxSize {
		return nil, fmt.Errorf("it is larger than %d MiB", MaxSize>>20)
	}
	if len(data) < riffSize || string(data[:4]) != "RIFF" || string(data[8:12]) != "WAVE" {
		return nil, errors.New("it is not a WAV file")
	}
	var f format
	for data = data[riffSize:]; len(data) >= chunkHeader; {
		// A program that writes to a pipe states a size that is too large.
		size := int(min(int64(binary.LittleEndian.Uint32(data[4:])), int64(len(data)-chunkHeader)))
		switch chunk := data[chunkHeader:][:size]; string(data[:4]) {
		case "fmt ":
			// A chunk that is too short leaves the format empty, and that is refused.
			_ = binary.Read(bytes.NewReader(chunk), binary.LittleEndian, &f)
			if f.Tag == extensible && size >= subformatAt+2 {
				f.Tag = binary.LittleEndian.Uint16(chunk[subformatAt:])
			}
		case "data":
			return f.convert(chunk, rate)
		}
		data = data[min(len(data), chunkHeader+size+size%2):]
	}
	return nil, errors.New("it has no data chunk")
}

// convert makes each new sample the mean of those that it covers, which is good enough for speech.
func (f format) convert(data []byte, rate int) ([]byte, error) {
	const slowest, fastest = 8000, 192000
	width, own := int(f.Bits/8), int64(f.Rate)
	switch {
	case f.Tag != pcm || f.Bits%8 != 0 || width < 2 || width > 4 || f.Channels == 0:
		return nil, fmt.Errorf("it has format %d with %d bits, and must be integer PCM with 16, 24 or 32", f.Tag, f.Bits)
	case own < slowest || own > fastest:
		return nil, fmt.Errorf("it has %d samples a second, and must have %d to %d", own, slowest, fastest)
	}
	block := int64(width) * int64(f.Channels)
	var speech []byte
	for i := range int64(len(data)) / block * int64(rate) / own {
		first := i * own / int64(rate)
		covered := data[first*block : max(first+1, (i+1)*own/int64(rate))*block]
		var sum int64
		for end := width; end <= len(covered); end += width {
			sum += int64(int16(binary.LittleEndian.Uint16(covered[end-2:])))
		}
		speech = binary.BigEndian.AppendUint16(speech, uint16(sum/int64(len(covered)/width)))
	}
	if len(speech) == 0 {
		return nil, errors.New("it has no sound")
	}
	return speech, nil
}
