package faults

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/client"
	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

var repeatedSteps = flag.Bool("repeated-steps", false, "also crash after a step that a procedure takes again, as it does for each radio or dataflow")

func arm(t *testing.T, path string) {
	var content []byte
	if *repeatedSteps {
		content = []byte("repeated steps too")
	}
	require.NoError(t, os.WriteFile(path, content, 0o600))
}

// sweep repeats an action, with a crash at the end of another of its steps each time, until it has met them all.
// It returns the steps. After each crash the applications and the gateways must come to agree.
func (r *run) sweep(t *testing.T, node string, prepare, act func(), done func() bool) string {
	armed := r.Gateways[node].Profile + ".armed"
	for {
		prepare()
		arm(t, armed)
		// The count must rise before the player opens its stream again.
		r.crashes[node].Add(1)
		acted := make(chan struct{})
		go func() {
			defer close(acted)
			act()
		}()
		rig.Eventually(t, "the action has ended, or the gateway", func() bool {
			_, err := os.Stat(armed)
			return err != nil || done()
		})
		if os.Remove(armed) == nil {
			<-acted
			steps := rig.ReadFile(t, r.Gateways[node].Profile+".crashes")
			t.Logf("%s crashed after each of:\n%s", node, steps)
			return steps
		}
		// It may be dead already.
		_ = r.Lab.Kill(rig.Within(t), node)
		r.crashes[node].Add(1)
		r.Start(t, node)
		<-acted
		rig.Eventually(t, "the action ends after the crash", done)
		settle(t, r.ofAll((*player).isSound))
	}
}

func upWithProbe(t *testing.T, flags ...string) (r *run, caller *player) {
	l := rig.Up(t, append([]string{"--program", rig.Probe(t), "--multipath", "off", "--domains", "1", "--timer", "T_HOLD_OFF=1s", "--timer", "T_INCOMING_SESSION=2s"}, flags...)...)
	r = newRun(t, l, 1, [2]string{"etcs", "rbc-a"})
	return r, r.players[0]
}

// holds reports whether both ends have this many sessions and wait for nothing.
func (r *run) holds(t *testing.T, sessions int) bool {
	return len(r.players[0].find(isOpen)) == sessions && r.ofAll((*player).disagreement)(t.Context()) == nil
}

func (r *run) hold(t *testing.T, sessions int) {
	caller := r.players[0]
	settle(t, func(ctx context.Context) error {
		if open := caller.find(isOpen); len(open) > sessions {
			caller.hangUp(ctx, open[0])
		} else if len(open)+len(caller.find(isUnanswered)) < sessions {
			caller.request(ctx)
		}
		if !r.holds(t, sessions) {
			return fmt.Errorf("the caller does not come to hold %d sessions", sessions)
		}
		return nil
	})
}

func TestACrashAtEachStepOfSetUpAndRelease(t *testing.T) {
	for node, last := range map[string][2]string{
		rig.Train:       {"Session initiation: Notify 1", "Session initiation: HangUp 1"},
		rig.HomeGateway: {"Incoming session invite: AcceptOffer 1", "Incoming session invite: ForgetSession 1"},
	} {
		t.Run(node, func(t *testing.T) {
			r, caller := upWithProbe(t)
			answers := func() int { return len(caller.find(func(e entry) bool { return e.answered })) }
			var before int
			require.Contains(t, r.sweep(t, node, func() {
				r.hold(t, 1)
				r.hold(t, 0)
				r.RequireNoSessions(t)
				before = answers()
			}, func() { caller.request(t.Context()) }, func() bool {
				return answers() > before && r.holds(t, len(caller.find(isOpen)))
			}), last[0])

			require.NoError(t, os.Remove(r.Gateways[node].Profile+".crashes"))
			require.Contains(t, r.sweep(t, node, func() { r.hold(t, 1) }, func() { caller.hangUp(t.Context(), caller.find(isOpen)[0]) }, func() bool {
				markers, _ := os.ReadDir(filepath.Join(r.Gateways[node].State, "sessions"))
				return len(markers) == 0 && r.holds(t, 0)
			}), last[1])
			r.check(t)
		})
	}
}

func TestAnOfferThatACrashKeptFromItsRecordIsClosed(t *testing.T) {
	r := rig.UpAtHome(t, "--program", rig.Probe(t), "--multipath", "off")
	etcs, rbc, profile := r.Served(t, "etcs"), r.Served(t, "rbc-a"), r.Gateways[rig.HomeGateway].Profile
	const earlier = "Incoming session invite: ScreenOffer 1\nIncoming session invite: PublishSession 1\n"
	require.NoError(t, os.WriteFile(profile+".crashes", []byte(earlier), 0o600))
	arm(t, profile+".armed")
	rig.ExpectFailure(t, etcs, rig.Request(t, etcs, rbc.Place.RemoteID), fffis.MCXEndpointNotReachable)
	require.Equal(t, earlier+"Incoming session invite: Notify 1\n", rig.ReadFile(t, profile+".crashes"))
	// It may be dead already.
	_ = r.Lab.Kill(rig.Within(t), rig.HomeGateway)
	r.Start(t, rig.HomeGateway)

	// The offer may come before the crash, after it, or both.
	var offered, closed fffis.SessionID
	for closed == "" {
		switch event, err := rbc.Next(rig.Within(t)); {
		case err != nil:
			require.ErrorIs(t, err, client.ErrStreamEnded)
			rbc.Gateway.Close()
			require.NoError(t, rbc.Listen(rig.Within(t)))
		case event.IncomingSession != nil:
			offered = event.IncomingSession.SessionID
		default:
			require.NotNil(t, event.SessionClosure, lab.Text(event))
			closed = event.SessionClosure.SessionID
		}
	}
	require.Equal(t, offered, closed)
	r.RequireNoSessions(t)
}

func TestACrashAtEachStepOfStartOfOperation(t *testing.T) {
	r := rig.UpAtHome(t, "--program", rig.Probe(t), "--multipath", "off", "--timer", "T_DEREGISTRATION_TIMER=0")
	rbc, profile := r.Served(t, "rbc-a"), r.Gateways[rig.Train].Profile
	require.NoError(t, r.Stop(rig.Within(t), rig.Train))
	for crashed := true; crashed; {
		arm(t, profile+".armed")
		err := r.Lab.Start(rig.Within(t), rig.Train)
		if crashed = os.Remove(profile+".armed") != nil; crashed {
			// It may be dead already.
			_ = r.Lab.Kill(rig.Within(t), rig.Train)
			err = r.Lab.Start(rig.Within(t), rig.Train)
		}
		require.NoError(t, err)
		etcs := r.Served(t, "etcs")
		rig.HangUp(t, rig.Call(t, etcs, rbc))
		require.NoError(t, r.Stop(rig.Within(t), rig.Train))
	}
	steps := rig.ReadFile(t, profile+".crashes")
	t.Logf("the train crashed after each of:\n%s", steps)
	require.Contains(t, steps, "FRMCS Start of Operation: EstablishPath 1")
	require.Contains(t, steps, "MC Client readiness: RegisterUser 1")
}

func TestACrashAtEachStepOfATransition(t *testing.T) {
	r, caller := upWithProbe(t, "--domains", "2")
	var crossings int
	var target fffis.PLMN
	steps := r.sweep(t, rig.Train, func() {
		// The session of the round before keeps the former user, so each round starts alike.
		r.hold(t, 0)
		r.hold(t, 1)
		target = []fffis.PLMN{rig.ForeignB, rig.Home}[crossings%2]
		crossings++
	}, func() {
		_ = insist(t.Context(), func(ctx context.Context) error {
			_, err := r.Lab.Cross(ctx, target)
			return err
		})
	}, func() bool {
		status, err := r.Desk(t, rig.Train).Status(t.Context())
		return err == nil && status.ServingDomain == target && !slices.ContainsFunc(status.Transitions, func(each operator.Transition) bool { return each.State != operator.Done })
	})
	require.Contains(t, steps, "Inter-FRMCS Domain Transition: RegisterRadio 1")
	require.Contains(t, steps, "Domain transition: Type I or III application: RegisterUser 1")
	require.Len(t, caller.find(isOpen), 1)
	r.check(t)
}

func TestACrashAtEachStepOfRegisteringAgainWithASessionOpen(t *testing.T) {
	r := rig.UpAtHome(t, "--program", rig.Probe(t), "--multipath", "off")
	rbc, profile := r.Served(t, "rbc-a"), r.Gateways[rig.Train].Profile
	for crashed := true; crashed; {
		etcs := r.Served(t, "etcs")
		session := rig.Call(t, etcs, rbc)
		arm(t, profile+".armed")
		_, err := etcs.Gateway.Register(rig.Within(t), etcs.Place.RegisterData)
		if crashed = os.Remove(profile+".armed") != nil; crashed {
			// It may be dead already.
			_ = r.Lab.Kill(rig.Within(t), rig.Train)
			r.Start(t, rig.Train)
			_, err = etcs.Gateway.Register(rig.Within(t), etcs.Place.RegisterData)
		}
		require.NoError(t, err)
		rig.Expect(t, rbc, session.CalleeClosure())
		r.RequireNoSessions(t)
	}
	require.Contains(t, rig.ReadFile(t, profile+".crashes"), "Application Context clearance: ReleaseSessions 1")
}
