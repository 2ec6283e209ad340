package voice

import (
	"bytes"
	"context"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/floor"
	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/pttclient"
	"github.com/frmcs/frmcs/schemas"
)

// long is speech that something cuts off.
const long = 25 * time.Second

func (c *terminal) untilTalker(group schemas.SIPURI, talker *terminal) {
	c.d.t.Helper()
	c.until(func(s state) bool { return s.Call(group).Talker == talker.alias })
}

func (c *terminal) untilQueued(group schemas.SIPURI, position uint8) {
	c.d.t.Helper()
	c.until(func(s state) bool { return s.Call(group).Queued == position })
}

func TestTheFloorIsQueuedByPriorityDeniedAndPreempted(t *testing.T) {
	d := up(t, `voice: floor: queue: 2`)
	controller, driver, listener := d.controller("controller.west"), d.train("driver.1", station), d.train("driver.9", west)
	second, shunter, fourth := d.train("driver.2", west), d.train("shunter.1", west), d.train("driver.4", west)
	group := driver.call(rec)
	d.requireIn(group, controller, driver, listener, second, shunter, fourth)

	const short = 200 * time.Millisecond
	cutOff := driver.talkAside(group, long)
	listener.untilTalker(group, driver)
	secondDone := second.talkAside(group, short)
	second.untilQueued(group, 1)
	// The shunter's priority is higher than a driver's, but does not pre-empt.
	shunterDone := shunter.talkAside(group, short)
	shunter.untilQueued(group, 1)
	second.untilQueued(group, 2)
	err := <-fourth.talkAside(group, short)
	require.ErrorIs(t, err, pttclient.ErrDenied)
	require.ErrorContains(t, err, "the queue is full")

	require.NoError(t, <-controller.talkAside(group, short))
	err = <-cutOff
	require.ErrorIs(t, err, pttclient.ErrRevoked)
	require.ErrorContains(t, err, "a controller pre-empts it")
	require.NoError(t, <-shunterDone)
	require.NoError(t, <-secondDone)

	before, err := listener.HearsAtLast(d.within(), slices.Concat(controller.words(short), shunter.words(short), second.words(short)))
	require.NoError(t, err)
	require.True(t, bytes.HasPrefix(driver.words(long), before), "only the driver is heard before the others")
	listener.until(func(s state) bool { return s.Call(group).Talker == "" })
}

func TestTheFloorIsRevokedFromWhoTalksTooLong(t *testing.T) {
	d := up(t, `voice: floor: maxTalk: "1s"`)
	controller, driver := d.controller("controller.station"), d.train("driver.1", station)
	group := driver.call(criteria(mcptt.DriverToController))
	require.ErrorContains(t, <-driver.talkAside(group, long), "the talk time is over")
	// Words of another pitch mark where the speech that was cut off ends.
	again := lab.Tone(880, 150*time.Millisecond)
	require.NoError(t, driver.Talk(d.within(), group, again))
	_, err := controller.HearsAtLast(d.within(), again)
	require.NoError(t, err)
	controller.speaksTo(group, driver)
}

// wrapping puts each of a client's media sockets behind a test's own.
func wrapping(wrap func(net.PacketConn) net.PacketConn) func(*pttclient.Config) {
	return func(config *pttclient.Config) {
		config.Listen = func(ctx context.Context, network, address string) (net.PacketConn, error) {
			conn, err := new(net.ListenConfig).ListenPacket(ctx, network, address)
			return wrap(conn), err
		}
	}
}

// gated is a client's socket that passes nothing on while its gate is locked.
type gated struct {
	net.PacketConn
	gate *sync.RWMutex
}

func (g gated) ReadFrom(buffer []byte) (int, net.Addr, error) {
	size, source, err := g.PacketConn.ReadFrom(buffer)
	g.gate.RLock()
	defer g.gate.RUnlock()
	return size, source, err
}

func TestAControllerPreemptsThoughItStillShowsTheTurnBefore(t *testing.T) {
	d := up(t)
	var gate sync.RWMutex
	controller := d.controller("controller.west", wrapping(func(conn net.PacketConn) net.PacketConn { return gated{conn, &gate} }))
	driver := d.train("driver.1", station)
	group := driver.call(rec)
	d.requireIn(group, controller, driver)

	firstTurn, stop := context.WithCancel(d.within())
	defer stop()
	first, err := driver.HoldFloor(firstTurn, group, driver.words(long))
	require.NoError(t, err)
	controller.untilTalker(group, driver)
	gate.Lock()
	stop()
	stopped := <-first
	second, err := driver.HoldFloor(d.within(), group, driver.words(long))
	order := controller.talkAside(group, 150*time.Millisecond)
	cutOff := <-second
	gate.Unlock()

	require.ErrorIs(t, stopped, context.Canceled)
	require.NoError(t, err)
	require.ErrorContains(t, cutOff, "a controller pre-empts it")
	require.NoError(t, <-order)
	require.NoError(t, driver.Hears(d.within(), controller.words(150*time.Millisecond)))
}

// meddler is a client's socket, through which a test sees or drops what it sends.
type meddler struct {
	net.PacketConn
	passes func(conn net.PacketConn, packet []byte, to net.Addr) bool
}

func (m meddler) WriteTo(packet []byte, to net.Addr) (int, error) {
	if !m.passes(m.PacketConn, packet, to) {
		return len(packet), nil
	}
	return m.PacketConn.WriteTo(packet, to)
}

func meddling(passes func(net.PacketConn, []byte, net.Addr) bool) func(*pttclient.Config) {
	return wrapping(func(conn net.PacketConn) net.PacketConn { return meddler{conn, passes} })
}

func TestOnlyTheTalkersPacketsAreRelayed(t *testing.T) {
	d := up(t)
	// This client talks through each of its sockets whenever it keeps them open, and never has the floor.
	var sent atomic.Uint32
	rude := meddling(func(conn net.PacketConn, _ []byte, to net.Addr) bool {
		packet, _ := (&rtp.Packet{Header: rtp.Header{Version: 2, PayloadType: 96, SSRC: 1, SequenceNumber: uint16(sent.Add(1))}, Payload: []byte("me")}).Marshal()
		_, _ = conn.WriteTo(packet, to)
		return true
	})
	controller, driver, heckler := d.controller("controller.west"), d.train("driver.1", station), d.train("driver.2", west, rude)
	group := driver.call(rec)
	for sent.Load() < 6 {
		driver.speaksTo(group, controller, heckler)
	}
	driver.speaksTo(group, controller, heckler)
}

func TestALostRequestAndALostReleaseAreRepeated(t *testing.T) {
	d := up(t, `voice: floor: silence: "1m"`)
	var seen [16]atomic.Int32
	lossy := meddling(func(_ net.PacketConn, packet []byte, _ net.Addr) bool {
		messages, _ := floor.Parse(packet)
		return len(messages) == 0 || seen[messages[0].Kind].Add(1) > 1
	})
	controller, driver, near := d.controller("controller.west"), d.train("driver.1", station, lossy), d.train("driver.2", west)
	group := driver.call(rec)
	driver.speaksTo(group, controller, near)
	near.speaksTo(group, controller, driver)
	require.Greater(t, seen[floor.Request].Load(), int32(1))
	require.Greater(t, seen[floor.Release].Load(), int32(1))
}
