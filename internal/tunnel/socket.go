package tunnel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/internal/poll"
)

// socketBuffer is asked for in each direction. The kernel grants up to net.core.rmem_max and wmem_max.
const socketBuffer = 4 << 20

// socket is a UDP socket that is used through sendmmsg and recvmmsg, and never waits.
type socket struct {
	fd   int
	file *os.File
	raw  syscall.RawConn
	// tunnel is set once the socket is read.
	tunnel *tunnel
}

func listen(local netip.AddrPort) (*socket, error) {
	family, address := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Port: int(local.Port()), Addr: local.Addr().As16()})
	if local.Addr().Is4() {
		family, address = unix.AF_INET, &unix.SockaddrInet4{Port: int(local.Port()), Addr: local.Addr().As4()}
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open the tunnel's port %s: %w", local, err)
	}
	s := &socket{fd: fd}
	s.file, s.raw = poll.File(fd, "tunnel")
	if err = setOptions(fd); err == nil {
		err = unix.Bind(fd, address)
	}
	if err != nil {
		s.close()
		return nil, fmt.Errorf("open the tunnel's port %s: %w", local, err)
	}
	return s, nil
}

func setOptions(fd int) error {
	// A kernel that cannot bundle what arrives hands it over datagram by datagram.
	_ = unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_GRO, 1)
	return errors.Join(
		// A tunnel is rebuilt even while its radio has no address.
		unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_FREEBIND, 1),
		// A packet that may be fragmented travels whole, in a fragmented outer packet.
		unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, socketBuffer),
	)
}

func (s *socket) close() { _ = s.file.Close() }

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

func (m *mmsghdr) set(vectors []unix.Iovec, addr *sockaddr) {
	m.header = unix.Msghdr{Name: &addr[0], Namelen: uint32(len(addr)), Iov: &vectors[0]}
	m.header.SetIovlen(len(vectors))
}

func vectorOf(data []byte) unix.Iovec {
	vector := unix.Iovec{Base: &data[0]}
	vector.SetLen(len(data))
	return vector
}

// bundleSize is the control message with the size of a bundle's datagrams: UDP_SEGMENT on sending, UDP_GRO on receiving.
type bundleSize struct {
	header unix.Cmsghdr
	value  [8]byte
}

func (m *mmsghdr) attach(size *bundleSize) {
	m.header.Control = (*byte)(unsafe.Pointer(size))
	m.header.SetControllen(int(unsafe.Sizeof(*size)))
}

func (b *bundleSize) set(size int) {
	b.header.Level, b.header.Type = unix.SOL_UDP, unix.UDP_SEGMENT
	b.header.SetLen(unix.CmsgLen(2))
	binary.NativeEndian.PutUint16(b.value[:], uint16(size))
}

// of is the size of the datagrams in a message that was received. Only the last may be shorter.
func (b *bundleSize) of(m *mmsghdr) int {
	if m.header.Controllen == 0 || b.header.Level != unix.SOL_UDP || b.header.Type != unix.UDP_GRO {
		return int(m.length)
	}
	return int(binary.NativeEndian.Uint32(b.value[:]))
}

// transfer makes one sendmmsg or recvmmsg call and returns the number of messages moved.
// The call cannot block, so the scheduler is not told of it.
func transfer(trap, fd uintptr, headers []mmsghdr) (int, syscall.Errno) {
	n, _, errno := unix.RawSyscall6(trap, fd, uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)), unix.MSG_DONTWAIT, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}
