package demo

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	"github.com/frmcs/frmcs/client"
	"github.com/frmcs/frmcs/internal/lab"
)

const payloadSize = 4 << 20

// playSession is the main job: a session from ETCS to its RBC, once for each IP version.
func playSession(p *play) {
	rbc := p.bind("rbc-a", "the RBC binds over TSapp")
	etcs := p.bind("etcs", "ETCS binds over OBapp")
	if p.err != nil {
		return
	}
	carry := func(version string, from, at netip.Addr) {
		var session *lab.Session
		p.step("ETCS opens a session over "+version+", and the RBC accepts", func(ctx context.Context) (_ string, err error) {
			session, err = etcs.Call(ctx, rbc, from, at)
			return fmt.Sprintf("%s is at %s", rbc.Place.RemoteID, session.Destination), err
		})
		p.step("TCP carries 4 MiB to the RBC and back", func(ctx context.Context) (string, error) {
			stream, err := session.Connect(ctx)
			if err != nil {
				return "", err
			}
			return fmt.Sprintf("the RBC sees the train at %s", stream.Source), errors.Join(stream.Echo(ctx, payloadSize), stream.Close())
		})
		p.step("ETCS closes the session, and the RBC is told", func(ctx context.Context) (string, error) { return "", session.Close(ctx) })
	}
	carry("IPv6", etcs.Place.IPv6, rbc.Place.IPv6)
	carry("IPv4", etcs.Place.IPv4, rbc.Place.IPv4)
	p.closeOperation(etcs)
}

func (p *play) closeOperation(etcs *lab.App) {
	p.step("the train shuts down: Close of Operation", func(ctx context.Context) (string, error) {
		if err := p.lab.Stop(ctx, lab.Train); err != nil {
			return "", err
		}
		if err := etcs.Expect(ctx, lab.Deregistration(2), lab.OutOfService, lab.Deregistration(0)); err != nil {
			return "", err
		}
		if event, err := etcs.Next(ctx); !errors.Is(err, client.ErrStreamEnded) {
			return "", errors.Join(err, fmt.Errorf("the event stream went on with %s", lab.Text(event)))
		}
		return "ETCS was warned 2 s ahead, then deregistered", nil
	})
}
