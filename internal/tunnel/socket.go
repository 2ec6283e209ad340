package tunnel

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// socketBuffer is asked for in each direction. The kernel grants up to net.core.rmem_max and wmem_max.
const socketBuffer = 4 << 20

// socket is a UDP socket used through sendmmsg and recvmmsg. Unlike the batch calls of x/net, these
// hold no buffers while they wait, so an idle session costs no packet memory.
type socket struct {
	conn    net.PacketConn
	raw     syscall.RawConn
	reading bool // guarded by Plane.mu
}

func listen(local netip.AddrPort) (*socket, error) {
	s := &socket{}
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		var optionErr error
		err := raw.Control(func(fd uintptr) { optionErr = setOptions(int(fd)) })
		return errors.Join(err, optionErr)
	}}
	conn, err := config.ListenPacket(context.Background(), "udp", local.String())
	if err != nil {
		return nil, fmt.Errorf("open the tunnel's port: %w", err)
	}
	s.conn = conn
	if s.raw, err = conn.(*net.UDPConn).SyscallConn(); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func setOptions(fd int) error {
	return errors.Join(
		// A tunnel is rebuilt even while its radio has no address.
		unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_FREEBIND, 1),
		// A packet that may be fragmented travels whole, in a fragmented outer packet.
		unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, socketBuffer),
	)
}

func (s *socket) close() { _ = s.conn.Close() }

// sockaddr holds a sockaddr_in or a sockaddr_in6.
type sockaddr [unix.SizeofSockaddrInet6]byte

func sockaddrOf(addr netip.AddrPort) (s sockaddr) {
	binary.BigEndian.PutUint16(s[2:], addr.Port())
	if addr.Addr().Is4() {
		binary.NativeEndian.PutUint16(s[:], unix.AF_INET)
		*(*[4]byte)(s[4:]) = addr.Addr().As4()
	} else {
		binary.NativeEndian.PutUint16(s[:], unix.AF_INET6)
		*(*[16]byte)(s[8:]) = addr.Addr().As16()
	}
	return s
}

func (s *sockaddr) addrPort() netip.AddrPort {
	port := binary.BigEndian.Uint16(s[2:])
	if binary.NativeEndian.Uint16(s[:]) == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(s[4:])), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom16([16]byte(s[8:])), port)
}

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	header unix.Msghdr
	length uint32
}

// messages is the argument of sendmmsg or recvmmsg.
type messages struct {
	headers []mmsghdr
	vectors []unix.Iovec
}

func newMessages(size int) messages {
	m := messages{headers: make([]mmsghdr, size), vectors: make([]unix.Iovec, size)}
	for i := range m.headers {
		m.headers[i].header.Iov = &m.vectors[i]
		m.headers[i].header.SetIovlen(1)
	}
	return m
}

func (m messages) set(i int, data []byte, addr *sockaddr) {
	m.vectors[i].Base = &data[0]
	m.vectors[i].SetLen(len(data))
	m.headers[i].header.Name, m.headers[i].header.Namelen = &addr[0], uint32(len(addr))
}

// transfer makes one non-blocking sendmmsg or recvmmsg call and returns the number of messages moved.
func transfer(trap, fd uintptr, headers []mmsghdr) (int, syscall.Errno) {
	n, _, errno := unix.Syscall6(trap, fd, uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)), unix.MSG_DONTWAIT, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}
