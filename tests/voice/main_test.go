package voice

import (
	"testing"

	"github.com/frmcs/frmcs/tests/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }
