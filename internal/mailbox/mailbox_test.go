package mailbox

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas/fffis"
)

func closure(id string) fffis.Event {
	return fffis.Event{SessionClosure: &fffis.SessionClosure{SessionID: fffis.SessionID(id)}}
}

func open(t *testing.T, path string, posted ...string) *Box {
	box, err := Open(path)
	require.NoError(t, err)
	t.Cleanup(box.Close)
	for _, id := range posted {
		require.NoError(t, box.Post(Key(id), closure(id)))
	}
	return box
}

func take(t *testing.T, reader *Reader, ids ...string) {
	t.Helper()
	for _, id := range ids {
		event, err := reader.Next(t.Context())
		require.NoError(t, err)
		require.Equal(t, closure(id), event)
		reader.Sent()
	}
}

func requireEnded(t *testing.T, reader *Reader) {
	t.Helper()
	_, err := reader.Next(t.Context())
	require.ErrorIs(t, err, ErrEnded)
}

func TestEventsSurviveACrashOnceAndInOrder(t *testing.T) {
	path := filepath.Join(t.TempDir(), "box")
	box := open(t, path, "a", "b", "a", "c")
	take(t, box.Attach(), "a")
	box.Pass(closure("passing"))
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(path, append(data, `{"key":"d","eve`...), 0o600))

	box = open(t, path, "a", "c", "d")
	reader := box.Attach()
	box.Close()
	take(t, reader, "b", "c", "d")
	requireEnded(t, reader)
}

func TestASecondReaderGetsWhatTheFirstDidNotSend(t *testing.T) {
	box := open(t, filepath.Join(t.TempDir(), "box"), "a")
	first := box.Attach()
	_, err := first.Next(t.Context())
	require.NoError(t, err)
	take(t, box.Attach(), "a")
	requireEnded(t, first)
}

func TestTheQueueAndItsFileAreBounded(t *testing.T) {
	path := filepath.Join(t.TempDir(), "box")
	var full strings.Builder
	ids := make([]string, MaxWaiting)
	for i := range ids {
		ids[i] = strconv.Itoa(i)
		full.WriteString(`{"key":"` + ids[i] + `","event":{"sessionClosureNotif":{"sessionId":"` + ids[i] + `"}}}` + "\n")
	}
	require.NoError(t, os.WriteFile(path, []byte(full.String()), 0o600))
	box := open(t, path)
	require.ErrorIs(t, box.Post("more", closure("more")), ErrFull)

	take(t, box.Attach(), ids...)
	info, err := os.Stat(path)
	require.NoError(t, err)
	require.Less(t, info.Size(), int64(compactAt))
}
