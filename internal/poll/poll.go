// Package poll lets a loop that carries packets wait for its files in the kernel, and not in Go's scheduler.
// That looks at the network only when it runs out of other work, or else each 10 ms, and a busy engine never runs out.
package poll

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"runtime"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// timeSlice is the least that Linux grants.
	timeSlice = 100 * time.Microsecond
	maxReady  = 64
)

// SpareSchedulerSlots raises GOMAXPROCS above the number of cores, unless the environment sets it. A loop that wakes
// needs a free slot, and would otherwise queue behind all of a busy engine's goroutines. It affects the whole process.
func SpareSchedulerSlots() {
	const spare = 4
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + spare)
	}
}

// Set is files that one loop waits for. A file leaves it by being closed.
type Set struct {
	epoll, stop int
	ended       chan struct{}
}

// NewSet makes an empty set. The caller must start Run, and Close it later.
func NewSet() (*Set, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("make an epoll set: %w", err)
	}
	s := &Set{epoll: epoll, ended: make(chan struct{})}
	if s.stop, err = unix.Eventfd(0, unix.EFD_CLOEXEC); err != nil {
		return nil, errors.Join(fmt.Errorf("make an eventfd: %w", err), unix.Close(epoll))
	}
	if err := s.Add(s.stop); err != nil {
		return nil, errors.Join(err, unix.Close(s.stop), unix.Close(epoll))
	}
	return s, nil
}

// Add has the loop watch a file.
func (s *Set) Add(fd int) error {
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(s.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)}))
}

// Run calls read for each file that has something to read, in turns, until Close.
func (s *Set) Run(read func(fd int)) {
	defer close(s.ended)
	events := make([]unix.EpollEvent, maxReady)
	// The thread ends with the loop, and so passes its time slice on to no other goroutine.
	runtime.LockOSThread()
	shortenTimeSlice()
	for {
		// The only possible error is an interruption.
		ready, _ := unix.EpollWait(s.epoll, events, -1)
		for _, event := range events[:max(ready, 0)] {
			if int(event.Fd) == s.stop {
				return
			}
			read(int(event.Fd))
		}
	}
}

// shortenTimeSlice lets the thread go ahead of busy ones when it wakes, from Linux 6.12 on. It gets no larger share of the processor.
func shortenTimeSlice() {
	if attr, err := unix.SchedGetAttr(0, 0); err == nil && attr.Policy == unix.SCHED_NORMAL {
		attr.Runtime = uint64(timeSlice)
		// Without it the loop works all the same.
		_ = unix.SchedSetAttr(0, attr, 0)
	}
}

// Close ends Run and waits for that.
func (s *Set) Close() error {
	if _, err := unix.Write(s.stop, binary.NativeEndian.AppendUint64(nil, 1)); err != nil {
		return fmt.Errorf("stop a packet loop: %w", err)
	}
	<-s.ended
	return errors.Join(unix.Close(s.stop), unix.Close(s.epoll))
}

// File takes a descriptor over that Go's own poller must not watch too. The descriptor must still be in blocking mode.
// While a call through the RawConn runs, closing the file cannot free the number for another.
func File(fd int, name string) (*os.File, syscall.RawConn) {
	file := os.NewFile(uintptr(fd), name)
	// Only a nil file has none.
	raw, _ := file.SyscallConn()
	return file, raw
}
