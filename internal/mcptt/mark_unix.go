//go:build unix

package mcptt

import (
	"io"
	"syscall"

	"github.com/frmcs/frmcs/schemas"
)

// Mark gives a socket's packets the DSCP of a 5QI. A socket that refuses still carries the call.
func Mark(conn io.Closer, fiveQI schemas.FiveQI) {
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return
	}
	if raw, err := socket.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			class := int(fiveQI.DSCP()) << 2
			_ = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_IP, syscall.IP_TOS, class)
			_ = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_IPV6, syscall.IPV6_TCLASS, class)
		})
	}
}
