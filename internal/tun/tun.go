// Package tun is a Linux TUN device that moves many packets in a system call. The kernel hands it bundles of up to 64 KiB
// (TSO and USO), which it cuts into packets, and it merges what it writes into bundles again.
//
// wireguard-go's device has the same offloads. Unlike that one, this one gathers all packets that wait into a batch,
// and merges without copying.
package tun

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/internal/poll"
)

// MTU is the largest packet that a device reads.
const MTU = 1500

// Device is safe for concurrent use.
type Device struct {
	file *os.File
	raw  syscall.RawConn
	// bundlesUDP is set from Linux 6.2 on.
	bundlesUDP bool
	writer     writer

	mu      sync.Mutex
	reading *poll.Set
}

// Open makes a device, which is down. It lasts until Close.
func Open(name string) (*Device, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, fmt.Errorf("the name is too long: %w", err)
	}
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
	const tcp, udp = unix.TUN_F_CSUM | unix.TUN_F_TSO4 | unix.TUN_F_TSO6, unix.TUN_F_USO4 | unix.TUN_F_USO6
	if err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err == nil {
		err = unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, tcp)
	}
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return adopt(fd, unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, tcp|udp) == nil)
}

func adopt(fd int, bundlesUDP bool) (*Device, error) {
	d := &Device{bundlesUDP: bundlesUDP}
	d.file, d.raw = poll.File(fd, "tun")
	d.writer.prepare()
	if err := unix.SetNonblock(fd, true); err != nil {
		return nil, errors.Join(err, d.file.Close())
	}
	return d, nil
}

// Close removes the device. It first waits for a batch that is being taken.
func (d *Device) Close() (err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.reading != nil {
		err, d.reading = d.reading.Close(), nil
	}
	return errors.Join(err, d.file.Close())
}

// offload is struct virtio_net_hdr, which stands before each packet in both directions.
type offload struct {
	flags, kind                  uint8
	headersLen, size             uint16
	checksumStart, checksumField uint16
}

const offloadLen = 10

var native = binary.NativeEndian

func offloadOf(data []byte) offload {
	return offload{data[0], data[1], native.Uint16(data[2:]), native.Uint16(data[4:]), native.Uint16(data[6:]), native.Uint16(data[8:])}
}

func (o offload) put(data []byte) {
	data[0], data[1] = o.flags, o.kind
	for i, field := range [...]uint16{o.headersLen, o.size, o.checksumStart, o.checksumField} {
		native.PutUint16(data[2+2*i:], field)
	}
}
