package statedir

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// leastRoom lets the procedures that are under way finish.
const leastRoom = 1 << 20

// ErrFull means that nothing more should be stored.
var ErrFull = errors.New("the disk of the state folder is full")

// CheckRoom fails with ErrFull if the folder's disk has less than 1 MiB, or no inode, left.
func (d *Dir) CheckRoom() error {
	var disk unix.Statfs_t
	if err := unix.Fstatfs(int(d.lock.Fd()), &disk); err != nil {
		return fmt.Errorf("read the free space of %s: %w", d.path, err)
	}
	// A file system that has no such limit reports a total of zero.
	if disk.Blocks > 0 && disk.Bavail*uint64(disk.Bsize) < leastRoom || disk.Files > 0 && disk.Ffree == 0 {
		return ErrFull
	}
	return nil
}
