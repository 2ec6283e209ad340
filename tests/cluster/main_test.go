//go:build interop

package cluster

import (
	"testing"

	"github.com/frmcs/frmcs/tests/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }
