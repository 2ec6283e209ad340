//go:build interop

package cluster

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/lab/control"
	"github.com/frmcs/frmcs/internal/monitor"
	"github.com/frmcs/frmcs/tests/rig"
)

const first, second = rig.HomeGateway, "standby-a"

// pair is a gateway on two hosts, with a session in each direction and IP version.
type pair struct {
	*rig.Rig
	etcs, rbc *lab.App
	sessions  []*lab.Session
	stream    *lab.Stream
}

func TestInteropAStandbyTakesOverTheIdentityAndItsSessions(t *testing.T) {
	p := &pair{Rig: startCluster(t).lab(t, "--domains", "1", "--standby", "--lease", "8s")}
	p.AwaitPhase(t, second, monitor.Standby)
	p.neverBothServe(t)
	p.etcs, p.rbc = p.Served(t, "etcs"), p.Served(t, "rbc-a")
	p.sessions = []*lab.Session{rig.Call(t, p.etcs, p.rbc), rig.CallOver(t, p.rbc, p.etcs, p.rbc.Place.IPv4, p.etcs.Place.IPv4)}
	var err error
	p.stream, err = p.sessions[0].Connect(rig.Within(t))
	require.NoError(t, err)
	defer p.stream.Close()

	p.moves(t, "a crash", first, second, func() { p.Kill(t, first) }, func() { p.Start(t, first) })
	p.sessions = append(p.sessions, rig.Call(t, p.etcs, p.rbc))
	p.moves(t, "a hand-over", second, first, func() { require.NoError(t, p.Suspend(rig.Within(t), second)) }, func() { p.Start(t, second) })
	signal := func(operation control.Operation) func() {
		return func() { p.Do(t, control.Request{Operation: operation, Name: first}) }
	}
	p.moves(t, "a hang", first, second, signal(control.Freeze), signal(control.Thaw))
	cut := func(cut bool) func() {
		return func() { require.NoError(t, p.Lab.Cut(rig.Within(t), "engine-"+second, cut)) }
	}
	p.moves(t, "a lost link to the cluster", second, first, cut(true), cut(false))

	for _, session := range p.sessions {
		rig.HangUp(t, session)
	}
	rig.ExpectNothingElse(t, p.etcs, p.rbc)
	p.RequireNoSessions(t)

	// After Close of Operation there is nothing to inherit.
	require.NoError(t, p.Stop(rig.Within(t), first))
	p.AwaitPhase(t, second, monitor.Serving)
	rig.HangUp(t, rig.Call(t, p.etcs, p.Served(t, "rbc-a")))
}

func (p *pair) moves(t *testing.T, fault, from, to string, strike, mend func()) {
	began := time.Now()
	strike()
	p.AwaitPhase(t, to, monitor.Serving)
	served := time.Since(began)
	// Short attempts keep TCP's back-off out of the wait.
	rig.Eventually(t, to+" carries the traffic after "+fault, func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		return p.sessions[0].Echo(ctx, 100) == nil
	})
	t.Logf("after %s, %s served in %.1f s and carried the traffic in %.1f s", fault, to, served.Seconds(), time.Since(began).Seconds())
	// The TCP connection is the one from before, and no application has done anything yet.
	require.NoError(t, p.stream.Echo(rig.Within(t), rig.EchoSize), fault)
	rig.Eventually(t, from+" has given up the gateway's addresses", func() bool { return !p.hasAddresses(t, from) })
	require.True(t, p.hasAddresses(t, to))
	mend()
	p.AwaitPhase(t, from, monitor.Standby)
	require.False(t, p.hasAddresses(t, from))
	rig.ListenAgain(t, p.rbc)
	// Its MC user may have been without a path between the two hosts.
	if event := rig.Next(t, p.rbc); lab.Text(event) == lab.Text(lab.OutOfService) {
		rig.Expect(t, p.rbc, lab.InService)
	} else {
		require.Equal(t, lab.InService, event)
	}
	open, err := p.rbc.Sessions(rig.Within(t))
	require.NoError(t, err)
	require.Len(t, open, len(p.sessions))
	for _, session := range p.sessions {
		rig.Carries(t, session)
	}
}

// hasAddresses reports whether a socket on a host can be bound to either of them.
func (p *pair) hasAddresses(t *testing.T, host string) bool {
	return slices.ContainsFunc([]string{"192.168.21.1", "fd00:21::1"}, func(address string) bool {
		conn, err := p.Lab.ListenPacket(rig.Within(t), host, "udp", netip.AddrPortFrom(netip.MustParseAddr(address), 0).String())
		return err == nil && conn.Close() == nil
	})
}

// neverBothServe asks one host before and after the other, so that a take-over between two questions is not taken for a fault.
func (p *pair) neverBothServe(t *testing.T) {
	var watch sync.WaitGroup
	watch.Go(func() {
		for ticks := time.Tick(200 * time.Millisecond); t.Context().Err() == nil; <-ticks {
			assert.False(t, p.Phase(second) == monitor.Serving && p.Phase(first) == monitor.Serving && p.Phase(second) == monitor.Serving, "both hosts serve")
		}
	})
	t.Cleanup(watch.Wait)
}
