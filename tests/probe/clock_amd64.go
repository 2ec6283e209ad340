package main

import (
	"os"
	"syscall"
	"unsafe"
)

// Linux has no namespace for the wall clock. So the probe stands between Go's runtime and the kernel's
// clock_gettime, and adds seconds to what every part of the process reads, the Temporal server included.

var (
	kernelClock uintptr //nolint:unused // The assembly uses it.
	clockShift  *int64  //nolint:unused // The assembly uses it.
)

func divertClock()
func shiftedClock() //nolint:unused // The assembly uses it.

// shiftClock adds the seconds that a file holds from now on, if there is such a file.
func shiftClock(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer file.Close()
	shared, err := syscall.Mmap(int(file.Fd()), 0, 8, syscall.PROT_READ, syscall.MAP_SHARED)
	if err == nil {
		clockShift = (*int64)(unsafe.Pointer(&shared[0]))
		divertClock()
	}
	return err
}
