package rig

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// ShellBlocks are those of a page in docs.
func ShellBlocks(t *testing.T, page string) (blocks []string) {
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(ReadFile(t, filepath.Join(moduleRoot, "docs", page)), -1) {
		blocks = append(blocks, block[1])
	}
	return blocks
}

// FollowManual runs a page's shell blocks in a folder, with this lab in the place of the manual's.
func (r *Rig) FollowManual(t *testing.T, page, folder string) (output string) {
	path := "PATH=" + filepath.Dir(FRMCS) + ":" + os.Getenv("PATH")
	script := strings.ReplaceAll(strings.Join(ShellBlocks(t, page), ""), "/tmp/lab", r.Dir)
	return Run(t, 0, "env", "--chdir", folder, path, "LAB="+r.Dir, "bash", "-e", "-o", "pipefail", "-c", script)
}
