package bearer

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTheEndOfAnOutageThatOnlyInspectSawIsAChange(t *testing.T) {
	noted, up := &Noted{Bearer: plain("absent0")}, Status{Registered: true}
	require.False(t, noted.Changed(up), "the first reading")
	require.False(t, noted.Changed(Status{Registered: true, Cell: "another"}))
	require.False(t, noted.Inspect(t.Context()).Registered)
	require.True(t, noted.Changed(up))
	require.False(t, noted.Changed(up))
}
