package bench

import (
	"bufio"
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
	for _, host := range b.hosts {
		if err := host.do(cutBundles); err != nil {
			return fmt.Errorf("--pcap: %w", err)
		}
	}
	file, err := os.Create(b.options.Capture)
	if err != nil {
		return fmt.Errorf("--pcap: %w", err)
	}
	socket, wires, err := tap(b.hosts[networkHost])
	if err = errors.Join(err, pcapgo.NewWriter(file).WriteFileHeader(snapLength, layers.LinkTypeEthernet)); err != nil {
		return errors.Join(fmt.Errorf("--pcap: %w", err), file.Close())
	}
	context.AfterFunc(b.life, func() { _ = socket.Close() })
	b.requests.Go(func() {
		defer file.Close()
		if err := record(socket, wires, file); b.life.Err() == nil {
			fmt.Fprintf(os.Stderr, "%s ends here: %v\n", file.Name(), err)
		}
	})
	return nil
}

// cutBundles has a host's wires carry single packets, as real ones do. A veth would pass a bundle whole, and a decoder read only its first packet.
func cutBundles() error {
	links, err := netlink.LinkList()
	for _, link := range links {
		if link.Type() == "veth" {
			err = errors.Join(err, netlink.LinkSetGSOMaxSegs(link, 1))
		}
	}
	return err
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

func record(socket *os.File, wires map[int]bool, file *os.File) error {
	// One write for each frame keeps the file whole, however the lab ends.
	whole := bufio.NewWriterSize(file, 2*snapLength)
	writer := pcapgo.NewWriter(whole)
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
			err = errors.Join(writer.WritePacket(gopacket.CaptureInfo{Timestamp: time.Now(), CaptureLength: length, Length: length}, frame[:length]), whole.Flush())
		}
	}
	if err == nil {
		return errors.New("it has reached 1 GiB")
	}
	return err
}
