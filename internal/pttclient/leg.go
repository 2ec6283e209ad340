package pttclient

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"

	"github.com/pion/rtp"

	"github.com/frmcs/frmcs/internal/floor"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/sipnet"
)

// An empty datagram opens the gateway's address translation and keeps it open (RFC 6263 4.1). The first few come quickly, in case one is lost.
const firstKeepAlive, longestKeepAlive = 100 * time.Millisecond, 5 * time.Second

// leg is the client's dialog, speech and floor control in one call.
type leg struct {
	client         *Client
	link           *link
	codec          mcptt.Codec
	audio, control net.PacketConn
	ssrc           uint32
	closed         chan struct{}
	// These are set once, before start.
	call   *call
	server mcptt.Media

	// Client.mu guards the rest.
	dialog sipnet.Dialog
	ended  bool
	floorState
}

func (c *Client) openLeg(ctx context.Context, l *link, codec mcptt.Codec) (*leg, error) {
	g := &leg{client: c, link: l, codec: codec, ssrc: rand.Uint32(), closed: make(chan struct{})}
	address := netip.AddrPortFrom(l.conn.Local().Addr(), 0).String()
	var err error
	if g.audio, err = c.config.Listen(ctx, "udp", address); err == nil {
		if g.control, err = c.config.Listen(ctx, "udp", address); err != nil {
			_ = g.audio.Close()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("open the media ports: %w", err)
	}
	mcptt.Mark(g.audio, mcptt.VoiceFiveQI)
	mcptt.Mark(g.control, mcptt.VoiceFiveQI)
	g.sequence, g.epoch = uint16(rand.Uint32()), time.Now().Add(-rand.N(time.Hour))
	c.mu.Lock()
	defer c.mu.Unlock()
	l.legs[g] = true
	return g, nil
}

func addressOf(addr net.Addr) netip.AddrPort {
	udp, ok := addr.(*net.UDPAddr)
	if !ok {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(udp.AddrPort().Addr().Unmap().WithZone(""), udp.AddrPort().Port())
}

func (g *leg) describe() *mcptt.Media {
	return &mcptt.Media{
		Audio: addressOf(g.audio.LocalAddr()), Floor: addressOf(g.control.LocalAddr()), Codecs: []mcptt.Codec{g.codec}, Queueing: true, Priority: g.server.Priority,
	}
}

func (g *leg) closeLocked() {
	if g.ended {
		return
	}
	g.ended, g.turn, g.lost = true, listening, errors.New("the call has ended")
	delete(g.link.legs, g)
	close(g.closed)
	_, _ = g.audio.Close(), g.control.Close()
	g.client.wakeLocked()
}

// send loses a packet that cannot go out, as the radio might.
func send(conn net.PacketConn, to netip.AddrPort, packet []byte) {
	_, _ = conn.WriteTo(packet, net.UDPAddrFromAddrPort(to))
}

func (g *leg) start() {
	keepOpen := func() {
		send(g.audio, g.server.Audio, nil)
		send(g.control, g.server.Floor, nil)
	}
	keepOpen()
	go func() {
		for pause := firstKeepAlive; ; pause = min(4*pause, longestKeepAlive) {
			select {
			case <-g.closed:
				return
			case <-time.After(pause):
				keepOpen()
			}
		}
	}()
	go g.read(g.audio, g.server.Audio, new(reception).takerLocked(g))
	go g.read(g.control, g.server.Floor, func(packet []byte) {
		messages, _ := floor.Parse(packet)
		for _, message := range messages {
			g.takeFloorLocked(message)
		}
	})
}

func (g *leg) read(conn net.PacketConn, server netip.AddrPort, takeLocked func([]byte)) {
	buffer := make([]byte, mcptt.MaxPacket)
	for {
		size, source, err := conn.ReadFrom(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil || addressOf(source) != server {
			continue
		}
		g.client.mu.Lock()
		if !g.ended {
			takeLocked(buffer[:size])
		}
		g.client.mu.Unlock()
	}
}

// reception keeps a talker's packets in order.
type reception struct {
	ssrc uint32
	last uint16
}

// longestGap is how many lost packets are made up for with silence: a second's worth.
const longestGap = 50

func (r *reception) takerLocked(g *leg) func([]byte) {
	return func(data []byte) {
		var packet rtp.Packet
		if packet.Unmarshal(data) != nil || packet.PayloadType != g.codec.PayloadType {
			return
		}
		missing := int(int16(packet.SequenceNumber-r.last)) - 1
		if packet.SSRC != r.ssrc || packet.Marker && missing >= 0 || missing < -longestGap || missing > longestGap {
			missing = 0
		}
		if missing < 0 {
			// It is a duplicate, or its place has been filled.
			return
		}
		if r.ssrc, r.last = packet.SSRC, packet.SequenceNumber; g.client.active != g.call {
			return
		}
		if missing > 0 && g.codec.Named(Linear) {
			g.client.config.Hear(make([]byte, missing*len(packet.Payload)))
		}
		g.client.config.Hear(packet.Payload)
	}
}
