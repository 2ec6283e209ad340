package wav

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func chunk(name string, data []byte) []byte {
	return slices.Concat(binary.LittleEndian.AppendUint32([]byte(name), uint32(len(data))), data, make([]byte, len(data)%2))
}

func file(f format, samples ...byte) []byte {
	header, _ := binary.Append(nil, binary.LittleEndian, f)
	if f.Tag == extensible {
		header = append(header, 22, 0, 0, 0, 0, 0, 0, 0, pcm, 0)
	}
	return chunk("RIFF", slices.Concat([]byte("WAVE"), chunk("LIST", []byte("odd")), chunk("fmt ", header), chunk("data", samples)))
}

func TestARecordingIsAWholeFileAfterEachWrite(t *testing.T) {
	path := filepath.Join(t.TempDir(), "heard.wav")
	recorder, err := Create(path, 16000)
	require.NoError(t, err)
	defer recorder.Close()
	require.NoError(t, recorder.Write([]byte{1, 2}))
	require.NoError(t, recorder.Write([]byte{0xff, 0xfe}))
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, "RIFF\x28\x00\x00\x00WAVEfmt \x10\x00\x00\x00\x01\x00\x01\x00\x80\x3e\x00\x00\x00\x7d\x00\x00\x02\x00\x10\x00data\x04\x00\x00\x00\x02\x01\xfe\xff", string(data))
	speech, err := ReadFile(path, 16000)
	require.NoError(t, err)
	require.Equal(t, []byte{1, 2, 0xff, 0xfe}, speech)
}

func TestOtherRatesWidthsAndChannelsAreConverted(t *testing.T) {
	for name, c := range map[string]struct{ file, want []byte }{
		"8 kHz":            {file(format{Tag: pcm, Channels: 1, Rate: 8000, Bits: 16}, 1, 0, 2, 0), []byte{0, 1, 0, 1, 0, 2, 0, 2}},
		"32 kHz in stereo": {file(format{Tag: pcm, Channels: 2, Rate: 32000, Bits: 16}, 1, 0, 3, 0, 5, 0, 7, 0, 9), []byte{0, 4}},
		"24 bits":          {file(format{Tag: extensible, Channels: 1, Rate: 16000, Bits: 24}, 9, 0xfe, 0xff), []byte{0xff, 0xfe}},
	} {
		speech, err := decode(c.file, 16000)
		require.NoError(t, err, name)
		require.Equal(t, c.want, speech, name)
	}
}

func TestWhatCannotBePlayedIsRefused(t *testing.T) {
	for cause, data := range map[string][]byte{
		"not a WAV file":     []byte("ID3"),
		"no data chunk":      []byte("RIFF....WAVE"),
		"format 3 with 32":   file(format{Tag: 3, Channels: 1, Rate: 16000, Bits: 32}, 0, 0, 0, 0),
		"1 samples a second": file(format{Tag: pcm, Channels: 1, Rate: 1, Bits: 16}, 0, 0),
		"no sound":           file(format{Tag: pcm, Channels: 1, Rate: 16000, Bits: 16}),
	} {
		_, err := decode(data, 16000)
		require.ErrorContains(t, err, cause)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(file(format{Tag: extensible, Channels: 2, Rate: 44100, Bits: 24}, make([]byte, 60)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		speech, _ := decode(data, 16000)
		require.LessOrEqual(t, len(speech), 2*len(data))
	})
}
