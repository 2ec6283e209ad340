// Package control is the protocol between the lab's commands and its supervisor: JSON on a Unix socket
// in the lab's folder, with file descriptors beside it. A Go program cannot enter a user namespace, so
// the supervisor starts programs and opens sockets on its behalf.
package control

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/schemas/fffis"
)

// SocketName is the socket's name in the lab's folder.
const SocketName = "control.sock"

const maxFiles = 3

// Operation is what a request asks for.
type Operation string

// The operations.
const (
	Exec         Operation = "exec"
	Kill         Operation = "kill"
	Stop         Operation = "stop"
	Suspend      Operation = "suspend"
	Freeze       Operation = "freeze"
	Thaw         Operation = "thaw"
	Start        Operation = "start"
	Cut          Operation = "cut"
	Restore      Operation = "restore"
	Cross        Operation = "cross"
	Coverage     Operation = "coverage"
	WiFiCoverage Operation = "wifiCoverage"
	SetShape     Operation = "shape"
	Move         Operation = "move"
	Dial         Operation = "dial"
	Listen       Operation = "listen"
	ListenPacket Operation = "listenPacket"
)

// Request is one command. Name is its host, node or link.
type Request struct {
	Operation Operation
	Name      string
	Command   *Command
	Network   string
	Address   string
	PLMN      fffis.PLMN
	Covered   bool
	Position  Position
	Shape     Shape
}

// Command is a program to run. After the request, the client sends the signals to pass on, as JSON numbers.
type Command struct {
	Path      string
	Args, Env []string
	Dir       string
}

// Shape is what a link does to packets, in each direction. The zero value leaves them alone.
type Shape struct {
	Delay time.Duration
	// Loss is in percent, and Rate in Mbit/s of IP packets.
	Loss, Rate float64
	// FIFO gives the link one queue. Otherwise it has one for each DSCP, as 5G has for each QoS flow.
	FIFO bool
}

// Position is what the train's receiver and modems report.
type Position struct {
	// NoFix makes the receiver report that it has no position.
	NoFix               bool
	Latitude, Longitude float64
	// Speed is in km/h.
	Speed, Course float64
	// Cell is the number of the cell within each domain. Zero leaves it as it is.
	Cell int
}

// Response ends a request.
type Response struct {
	Error    string
	ExitCode int
	// Transition is the number of the transition that a crossing triggered, or zero.
	Transition int
}

// Conn is one request's connection.
type Conn struct {
	*net.UnixConn
	Decoder *json.Decoder
}

// NewConn wraps a connection.
func NewConn(conn *net.UnixConn) *Conn { return &Conn{conn, json.NewDecoder(conn)} }

// Address is a short path to the socket, however long the folder's is. It is valid while the folder is open.
func Address(folder *os.File) *net.UnixAddr {
	return &net.UnixAddr{Net: "unix", Name: fmt.Sprintf("/proc/self/fd/%d/%s", folder.Fd(), SocketName)}
}

// Send writes one byte that carries the files, and then the message.
func Send[T any](c *Conn, message T, files ...*os.File) error {
	var rights []byte
	if len(files) > 0 {
		fds := make([]int, len(files))
		for i, file := range files {
			raw, err := file.SyscallConn()
			if err == nil {
				// Fd would make the file blocking.
				err = raw.Control(func(fd uintptr) { fds[i] = int(fd) })
			}
			if err != nil {
				return err
			}
		}
		rights = unix.UnixRights(fds...)
	}
	if _, _, err := c.WriteMsgUnix([]byte{'\n'}, rights, nil); err != nil {
		return err
	}
	return json.NewEncoder(c).Encode(message)
}

// Receive reads what Send wrote. The caller closes the files.
func Receive[T any](c *Conn) (message T, files []*os.File, err error) {
	rights := make([]byte, unix.CmsgSpace(4*maxFiles))
	_, length, _, _, err := c.ReadMsgUnix(make([]byte, 1), rights)
	if err != nil {
		return message, nil, err
	}
	controls, err := unix.ParseSocketControlMessage(rights[:length])
	for _, each := range controls {
		fds, _ := unix.ParseUnixRights(&each)
		for _, fd := range fds {
			files = append(files, os.NewFile(uintptr(fd), "lab"))
		}
	}
	err = errors.Join(err, c.Decoder.Decode(&message))
	return message, files, err
}

// CloseAll closes files.
func CloseAll(files []*os.File) {
	for _, file := range files {
		_ = file.Close()
	}
}
