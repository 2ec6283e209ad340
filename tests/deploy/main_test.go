//go:build interop

package deploy

import (
	"testing"

	"github.com/frmcs/frmcs/tests/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }
