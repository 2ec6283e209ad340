package pttclient

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/frmcs/frmcs/internal/floor"
	"github.com/frmcs/frmcs/schemas"
)

const (
	// SampleRate is that of Linear.
	SampleRate = 16000
	// FrameSize is the bytes of speech in frameTime.
	FrameSize = 640
	frameTime = 20 * time.Millisecond

	// A floor request or release goes out this often, this far apart, until it is answered (C101 and T101, C100 and T100).
	floorAttempts = 6
	floorRepeat   = 500 * time.Millisecond
)

// Talk gets the floor of the active call, waiting in its queue if need be, sends speech in real time, and releases the floor.
// An error says why not all of it went out.
func (c *Client) Talk(ctx context.Context, group schemas.SIPURI, speech []byte) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	g, err := c.legLocked(group)
	switch {
	case err != nil:
		return err
	case g.call != c.active:
		return errors.New("the call is on hold")
	case g.speaking:
		return errors.New("the user is talking already")
	}
	g.speaking = true
	defer func() {
		g.yieldLocked(nil)
		// The domain takes the floor back from a silent talker anyway.
		_ = g.repeatLocked(context.WithoutCancel(ctx), releasing, floor.Release)
		g.speaking = false
	}()
	if err := g.acquireLocked(ctx); err != nil {
		return err
	}
	return g.speakLocked(ctx, speech)
}

func (g *leg) acquireLocked(ctx context.Context) error {
	if g.turn == listening || g.turn == releasing {
		g.turn = requesting
		g.sendFloor(floor.Request)
	}
	err := g.repeatLocked(ctx, requesting, floor.Request)
	if err == nil {
		err = g.client.awaitLocked(ctx, func() bool { return g.turn != queued })
	}
	if err == nil && g.turn != granted {
		return g.lost
	}
	return err
}

// repeatLocked sends a message again for as long as the client stays in the state that waits for its answer.
func (g *leg) repeatLocked(ctx context.Context, waiting turn, kind floor.Kind) error {
	for range floorAttempts {
		attempt, cancel := context.WithTimeout(ctx, floorRepeat)
		err := g.client.awaitLocked(attempt, func() bool { return g.turn != waiting })
		if cancel(); err == nil || ctx.Err() != nil {
			return err
		}
		g.sendFloor(kind)
	}
	return errors.New("floor control does not answer")
}

func (g *leg) speakLocked(ctx context.Context, speech []byte) error {
	began, frames := time.Now(), 0
	timestamp := uint32(began.Sub(g.epoch) / (time.Second / SampleRate))
	for frame := range slices.Chunk(speech, FrameSize) {
		g.sequence++
		packet := rtp.Packet{Payload: frame, Header: rtp.Header{
			Version: 2, Marker: frames == 0, PayloadType: g.codec.PayloadType, SequenceNumber: g.sequence, Timestamp: timestamp, SSRC: g.ssrc,
		}}
		data, err := packet.Marshal()
		if err != nil {
			return err
		}
		send(g.audio, g.server.Audio, data)
		frames, timestamp = frames+1, timestamp+FrameSize/2
		pace, cancel := context.WithDeadline(ctx, began.Add(time.Duration(frames)*frameTime))
		_ = g.client.awaitLocked(pace, func() bool { return g.turn != granted })
		if cancel(); ctx.Err() != nil {
			return ctx.Err()
		}
		if g.turn != granted {
			return g.lost
		}
	}
	return nil
}
