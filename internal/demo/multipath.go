package demo

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/machines"
)

// playMultipath cuts each radio in turn under ETCS traffic, which is duplicated over both.
func playMultipath(p *play) {
	const perSecond = 1000
	rbc := p.bind("rbc-a", "the RBC binds over TSapp")
	etcs := p.bind("etcs", "ETCS binds over OBapp")
	var session *lab.Session
	var flow *lab.Flow
	p.step("ETCS opens a session, and sends 1,000 numbered packets a second", func(ctx context.Context) (_ string, err error) {
		if session, err = etcs.Call(ctx, rbc, etcs.Place.IPv6, rbc.Place.IPv6); err == nil {
			flow, err = session.StartFlow(ctx, time.Second/perSecond)
		}
		return "duplicated over QUIC", err
	})
	for _, radio := range []string{"radio-1", "radio-2"} {
		p.step(radio+" is cut without a word", func(ctx context.Context) (string, error) {
			return "the train finds it down, and packets keep coming back", errors.Join(p.lab.Cut(ctx, radio, true),
				p.lab.AwaitPath(ctx, etcs.Place.CommunicationCategory, radio, machines.PathDown), flow.AwaitAfter(ctx, perSecond/2))
		})
		p.step(radio+" is restored", func(ctx context.Context) (string, error) {
			return "", errors.Join(p.lab.Cut(ctx, radio, false),
				p.lab.AwaitPath(ctx, etcs.Place.CommunicationCategory, radio, machines.PathUp), flow.AwaitAfter(ctx, perSecond/2))
		})
	}
	p.step("ETCS counts, and closes the session", func(ctx context.Context) (string, error) {
		tally := flow.Stop()
		return fmt.Sprintf("%d packets, %d lost, %d twice", tally.Sent, tally.Lost, tally.Repeated), errors.Join(tally.Err(), session.Close(ctx))
	})
	p.closeOperation(etcs)
}
