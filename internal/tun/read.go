package tun

import (
	"errors"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/internal/packet"
	"github.com/frmcs/frmcs/internal/poll"
)

const (
	// Headroom is the space before each packet that is read, for a header of the reader's own.
	Headroom = 8
	// BatchSize is the most packets in a batch.
	BatchSize = 128

	slotSize  = Headroom + MTU + packet.MaxGrowth
	maxBundle = 1<<16 + 40
	// gonePause keeps the loop from spinning on a device that somebody has deleted.
	gonePause = 100 * time.Millisecond
)

type reader struct {
	take  func(batch [][]byte)
	input []byte
	slots []byte
	batch [][]byte
}

func newReader(take func(batch [][]byte)) *reader {
	return &reader{take: take, input: make([]byte, offloadLen+maxBundle), slots: make([]byte, BatchSize*slotSize), batch: make([][]byte, 0, BatchSize)}
}

// Receive hands what the kernel routes into the device to take, from a thread of its own, until Close. It is called once.
// Each packet starts Headroom bytes into its slice, has packet.MaxGrowth of spare capacity, and is valid only during the call.
// One that is broken or above the MTU is empty.
func (d *Device) Receive(take func(batch [][]byte)) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	set, err := poll.NewSet()
	if err != nil {
		return err
	}
	d.reading = set
	go set.Run(newReader(take).drain)
	controlErr := d.raw.Control(func(fd uintptr) { err = set.Add(int(fd)) })
	return errors.Join(controlErr, err)
}

// drain reads what waits, up to about a batch. It never waits for more, so a batch adds no delay.
func (r *reader) drain(fd int) {
	for count := 0; count < BatchSize/2; {
		n, _, errno := unix.RawSyscall(unix.SYS_READ, uintptr(fd), uintptr(unsafe.Pointer(&r.input[0])), uintptr(len(r.input)))
		if errno == unix.EBADFD {
			time.Sleep(gonePause)
		}
		if errno != 0 || n < offloadLen {
			break
		}
		count += r.add(offloadOf(r.input), r.input[offloadLen:min(int(n), len(r.input))])
	}
	r.flush()
}

// add returns the number of packets in what was read.
func (r *reader) add(o offload, data []byte) (count int) {
	if o.kind == unix.VIRTIO_NET_HDR_GSO_NONE {
		if len(data) > MTU || o.flags&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM != 0 && !packet.FinishChecksum(data, int(o.checksumStart), int(o.checksumField)) {
			data = nil
		}
		r.push(append(r.slot(), data...))
		return 1
	}
	cutter, ok := packet.Cut(data, int(o.size), MTU)
	if !ok {
		r.push(r.slot())
		return 1
	}
	for ; cutter.More(); count++ {
		r.push(cutter.Append(r.slot()))
	}
	return count
}

func (r *reader) slot() []byte { return r.slots[len(r.batch)*slotSize:][:Headroom:slotSize] }

func (r *reader) push(slot []byte) {
	if r.batch = append(r.batch, slot); len(r.batch) == BatchSize {
		r.flush()
	}
}

func (r *reader) flush() {
	if len(r.batch) > 0 {
		r.take(r.batch)
		r.batch = r.batch[:0]
	}
}
