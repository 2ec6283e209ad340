// Package sim is the lab's stand-ins for hardware: a modem and a GNSS receiver, each on a pseudo-terminal, and a link's delay, loss and rate.
package sim

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

// Terminal is the device's end of a serial port.
type Terminal struct {
	device *os.File
	// port stays open, so that the device's end survives the death of whoever uses it.
	port *os.File
}

// OpenTerminal makes a serial port.
func OpenTerminal() (*Terminal, error) {
	blocking, port, err := pty.Open()
	if err != nil {
		return nil, fmt.Errorf("open a pseudo-terminal: %w", err)
	}
	defer blocking.Close()
	// Only a non-blocking file has deadlines, and can be closed under a reader.
	fd, err := unix.FcntlInt(blocking.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err == nil {
		_, err = term.MakeRaw(int(port.Fd()))
	}
	if err = errors.Join(err, unix.SetNonblock(fd, true)); err != nil {
		return nil, errors.Join(err, port.Close())
	}
	return &Terminal{device: os.NewFile(uintptr(fd), blocking.Name()), port: port}, nil
}

// Path is the port for a driver to open.
func (t *Terminal) Path() string { return t.port.Name() }

// Reset does what a real port does when its last user dies: it drops the user's exclusive hold and unread input.
func (t *Terminal) Reset() {
	_ = unix.IoctlSetInt(int(t.port.Fd()), unix.TIOCNXCL, 0)
	_ = unix.IoctlSetInt(int(t.port.Fd()), unix.TCFLSH, unix.TCIFLUSH)
}

func (t *Terminal) Read(data []byte) (int, error) { return t.device.Read(data) }

// Say writes lines. Like a real device, it loses them if nobody listens.
func (t *Terminal) Say(lines ...string) {
	_ = t.device.SetWriteDeadline(time.Now().Add(100 * time.Millisecond))
	for _, line := range lines {
		_, _ = t.device.WriteString("\r\n" + line + "\r\n")
	}
}

// Close removes the port.
func (t *Terminal) Close() error { return errors.Join(t.device.Close(), t.port.Close()) }
