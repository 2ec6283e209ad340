package mcdata

import (
	"encoding/hex"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"
)

func TestAnSDSHasTheOctetsOfTheStandard(t *testing.T) {
	s := SDS{Conversation: uuid.UUID{1}, ID: uuid.UUID{2}, WantsReceipt: true, Text: "OK"}
	ids := hex.EncodeToString(s.Conversation[:]) + hex.EncodeToString(s.ID[:])
	newYear := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	signalling, payload := s.Encode(newYear)
	require.Equal(t, "01006955b900"+ids+"81", hex.EncodeToString(signalling))
	require.Equal(t, "0301780003014f4b", hex.EncodeToString(payload))

	withOptions := slices.Concat(signalling[:len(signalling)-1], []byte{0x21}, s.ID[:], []byte{0x22, 7, 0x83, 0x51, 0, 1, 'x'})
	read, err := ParseSDS(withOptions, payload)
	require.NoError(t, err)
	require.Equal(t, s, read)

	signalling, payload = SDS{Conversation: s.Conversation, ID: s.ID, IsReceipt: true}.Encode(newYear)
	require.Equal(t, "0502006955b900"+ids, hex.EncodeToString(signalling))
	require.Empty(t, payload)
}

func FuzzAParsedSDSCanBeWrittenAgain(f *testing.F) {
	for _, seed := range []SDS{{Text: "text", WantsReceipt: true}, {IsReceipt: true}} {
		signalling, payload := seed.Encode(time.Now())
		f.Add(signalling, payload)
	}
	f.Fuzz(func(t *testing.T, signalling, payload []byte) {
		if first, err := ParseSDS(signalling, payload); err == nil {
			second, err := ParseSDS(first.Encode(time.Now()))
			require.NoError(t, err)
			require.Equal(t, first, second)
		}
	})
}
