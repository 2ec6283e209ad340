// Package release names the version of the running program.
package release

import (
	"cmp"
	"runtime/debug"
)

// version is set by packaging/build, with the linker's -X.
var version string

// Version is the release's own or else the one that the go command took from the module or its repository.
func Version() string {
	if build, ok := debug.ReadBuildInfo(); ok && version == "" && build.Main.Version != "(devel)" {
		return cmp.Or(build.Main.Version, "devel")
	}
	return cmp.Or(version, "devel")
}
