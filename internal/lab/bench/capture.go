package bench

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	maxCaptureSize = 1 << 30
	snapLength     = 1 << 17
)

// capture writes each frame once, as it enters the router between the nodes. So it has those that a cut link drops, too.
func (b *bench) capture() error {
	if b.options.Capture == "" {
		return nil
	}
	file, err := os.Create(b.options.Capture)
	if err != nil {
		return fmt.Errorf("--pcap: %w", err)
	}
	writer := pcapgo.NewWriter(file)
	socket, wires, err := tap(b.hosts[networkHost])
	if err = errors.Join(err, writer.WriteFileHeader(snapLength, layers.LinkTypeEthernet)); err != nil {
		return errors.Join(fmt.Errorf("--pcap: %w", err), file.Close())
	}
	context.AfterFunc(b.life, func() { _ = socket.Close() })
	b.requests.Go(func() {
		defer file.Close()
		if err := record(socket, wires, writer); b.life.Err() == nil {
			fmt.Fprintf(os.Stderr, "%s ends here: %v\n", file.Name(), err)
		}
	})
	return nil
}

// tap opens a socket for all that a host receives, and lists its wires by index. A bridge would repeat their frames.
func tap(host *namespace) (socket *os.File, wires map[int]bool, err error) {
	wires = map[int]bool{}
	err = host.do(func() error {
		links, err := netlink.LinkList()
		if err != nil {
			return err
		}
		for _, link := range links {
			wires[link.Attrs().Index] = link.Type() == "veth"
		}
		everything := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, int(everything))
		if err != nil {
			return err
		}
		socket = os.NewFile(uintptr(fd), "capture")
		return errors.Join(unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1), unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 16<<20))
	})
	return socket, wires, err
}

func record(socket *os.File, wires map[int]bool, writer *pcapgo.Writer) error {
	raw, err := socket.SyscallConn()
	frame := make([]byte, snapLength)
	for size := 0; err == nil && size < maxCaptureSize; {
		var length int
		var from unix.Sockaddr
		var failure error
		err = raw.Read(func(fd uintptr) bool {
			length, from, failure = unix.Recvfrom(int(fd), frame, 0)
			return !errors.Is(failure, unix.EAGAIN)
		})
		if link, ok := from.(*unix.SockaddrLinklayer); ok && err == nil && failure == nil && wires[link.Ifindex] {
			size += length
			err = writer.WritePacket(gopacket.CaptureInfo{Timestamp: time.Now(), CaptureLength: length, Length: length}, frame[:length])
		}
	}
	if err == nil {
		return errors.New("it has reached 1 GiB")
	}
	return err
}
