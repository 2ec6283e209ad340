package wav

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
)

const (
	headerSize = 44
	// maxRecording is 18 hours at 16 kHz, and keeps the sizes within what all players read.
	maxRecording = 1<<31 - 1 - headerSize
)

// Recorder writes a file that is complete after each Write, so a crash loses nothing.
type Recorder struct {
	file       *os.File
	rate, size uint32
}

// Create never replaces a file.
func Create(path string, rate int) (*Recorder, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	r := &Recorder{file: file, rate: uint32(rate)}
	if err := r.Write(nil); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return r, nil
}

// Write adds speech.
func (r *Recorder) Write(speech []byte) error {
	var samples []byte
	for ; len(speech) >= 2; speech = speech[2:] {
		samples = append(samples, speech[1], speech[0])
	}
	if int64(r.size)+int64(len(samples)) > maxRecording {
		return fmt.Errorf("%s has reached 2 GiB", r.file.Name())
	}
	if _, err := r.file.WriteAt(samples, headerSize+int64(r.size)); err != nil {
		return err
	}
	r.size += uint32(len(samples))
	order := binary.LittleEndian
	header := order.AppendUint32(append(order.AppendUint32([]byte("RIFF"), r.size+headerSize-8), "WAVEfmt "...), 16)
	header, err := binary.Append(header, order, format{pcm, 1, r.rate, 2 * r.rate, 2, 16})
	if err == nil {
		_, err = r.file.WriteAt(order.AppendUint32(append(header, "data"...), r.size), 0)
	}
	return err
}

// Close closes the file.
func (r *Recorder) Close() error { return errors.Join(r.file.Sync(), r.file.Close()) }
