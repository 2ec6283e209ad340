package process

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

func TestASessionSurvivesACrashOfEitherGateway(t *testing.T) {
	for _, victims := range [][]string{{rig.Train}, {rig.HomeGateway}, {rig.Train, rig.HomeGateway}} {
		t.Run(victims[0]+" to "+victims[len(victims)-1], func(t *testing.T) {
			r := rig.UpAtHome(t, "--multipath", map[int]string{1: "quic", 2: "off"}[len(victims)])
			etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
			at := map[string]*lab.App{rig.Train: etcs, rig.HomeGateway: rbc}
			outgoing, incoming := rig.Call(t, etcs, rbc), rig.CallOver(t, rbc, etcs, rbc.Place.IPv4, etcs.Place.IPv4)
			stream, err := outgoing.Connect(rig.Within(t))
			require.NoError(t, err)
			defer stream.Close()
			before, err := etcs.Sessions(rig.Within(t))
			require.NoError(t, err)

			for range 2 {
				for _, node := range victims {
					r.Kill(t, node)
				}
				for _, node := range victims {
					r.Start(t, node)
				}
				// No application has made a call yet, and the TCP connection is the one from before.
				require.NoError(t, stream.Echo(rig.Within(t), rig.EchoSize))
				rig.Carries(t, incoming)
				for _, node := range victims {
					rig.ListenAgain(t, at[node])
					rig.Expect(t, at[node], lab.InService)
				}
			}
			after, err := etcs.Sessions(rig.Within(t))
			require.NoError(t, err)
			require.Equal(t, before, after)
			rig.HangUp(t, outgoing)
			rig.HangUp(t, incoming)
			rig.HangUp(t, rig.Call(t, etcs, rbc))
			r.RequireNoSessions(t)
		})
	}
}

func TestASessionClosedWhileAGatewayWasDownEndsThereToo(t *testing.T) {
	r := rig.UpAtHome(t)
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
	session := rig.Call(t, etcs, rbc)
	r.Kill(t, rig.Train)
	require.NoError(t, rbc.CloseSession(rig.Within(t), session.CalleeID))
	r.Start(t, rig.Train)
	r.RequireNoSessions(t)
	rig.ListenAgain(t, etcs)
	rig.Expect(t, etcs, session.CallerClosure(), lab.InService)
}

func TestARequestCutOffByACrashGetsOneFinalAnswer(t *testing.T) {
	// A dataflow dies with its process, so with multipath the domain would learn of the crash only from 15 s of silence.
	r := rig.UpAtHome(t, "--multipath", "off", "--timer", "T_INCOMING_SESSION=60s", "--timer", "T_SESSION_SETUP=90s")
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")

	id := rig.Request(t, etcs, rbc.Place.RemoteID)
	cutOff := rig.Offered(t, rbc)
	r.Kill(t, rig.Train)
	rig.Expect(t, rbc, lab.Closure(cutOff, fffis.RemoteApplication))
	r.Start(t, rig.Train)
	rig.ListenAgain(t, etcs)
	rig.Expect(t, etcs, lab.InService)
	require.NoError(t, rbc.Accept(rig.Within(t), rig.Offered(t, rbc), rbc.Place.IPv6))
	require.Equal(t, id, rig.Next(t, etcs).FinalAnswer.Success.SessionID)
	require.NoError(t, etcs.CloseSession(rig.Within(t), id))
	require.NotNil(t, rig.Next(t, rbc).SessionClosure)

	id = rig.Request(t, etcs, rbc.Place.RemoteID)
	cutOff = rig.Offered(t, rbc)
	r.Kill(t, rig.HomeGateway)
	rig.ExpectFailure(t, etcs, id, fffis.MCXEndpointNotReachable)
	r.Start(t, rig.HomeGateway)
	r.RequireNoSessions(t)
	rig.ListenAgain(t, rbc)
	rig.Expect(t, rbc, lab.Closure(cutOff, fffis.RemoteApplication), lab.InService)
	rig.ExpectNothingElse(t, etcs, rbc)
}

func TestARestartOfTheDomainEndsSessionsAndServiceReturns(t *testing.T) {
	r := rig.UpAtHome(t, "--timer", "T_HOLD_OFF=1s")
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
	session := rig.Call(t, etcs, rbc)
	r.Kill(t, "domain-a")
	rig.Expect(t, etcs, lab.OutOfService)
	rig.Expect(t, rbc, lab.OutOfService)
	rig.Carries(t, session)
	r.Start(t, "domain-a")
	rig.Expect(t, etcs, lab.InService, session.CallerClosure())
	rig.Expect(t, rbc, lab.InService, session.CalleeClosure())
	rig.HangUp(t, rig.Call(t, etcs, rbc))
	r.RequireNoSessions(t)
}

func TestAPowerCycleBeginsANewOperationWhereTheTrainWas(t *testing.T) {
	r := rig.Up(t, "--domains", "2")
	etcs := r.Served(t, "etcs")
	r.Cross(t, rig.ForeignB)
	rig.Expect(t, etcs, lab.InTargetDomain)
	rig.Call(t, etcs, r.Served(t, "rbc-b"))
	r.PowerOff()

	r = rig.UpIn(t, r.Dir, "--domains", "2")
	r.RequireNoSessions(t)
	require.Equal(t, rig.ForeignB, r.Status(t, rig.Train).ServingDomain)
	again := r.Served(t, "etcs")
	rig.RequireRefusal(t, again.Gateway.Resume(etcs.DynamicID()).Listen(rig.Within(t)), http.StatusUnauthorized, fffis.Unregistered)
	rig.Call(t, again, r.Served(t, "rbc-b"))
}

func TestSIGTERMClosesAGatewayInOrder(t *testing.T) {
	for node, names := range map[string][3]string{rig.Train: {"etcs", "rbc-a", "cab-radio"}, rig.HomeGateway: {"rbc-a", "etcs", "dispatcher"}} {
		t.Run(node, func(t *testing.T) {
			r := rig.UpAtHome(t, "--timer", "T_DEREGISTRATION_TIMER=4s")
			near, far, tight := r.Served(t, names[0]), r.Served(t, names[1]), r.Bind(t, names[2])
			if node == rig.Train {
				rig.Expect(t, tight, rig.HasTransport)
			}
			tidied, left := rig.Call(t, near, far), rig.Call(t, near, far)
			users := int(r.Status(t, node).Counters["mcUsers"])

			stopped := make(chan error, 1)
			go func() { stopped <- r.Stop(rig.Within(t), node) }()
			rig.Expect(t, near, lab.Deregistration(4))
			rig.HangUp(t, tidied)
			_, err := near.Gateway.Register(rig.Within(t), near.Place.RegisterData)
			rig.RequireRefusal(t, err, http.StatusForbidden, fffis.Unauthorized)
			rig.Expect(t, near, left.CallerClosure(), lab.OutOfService, lab.Deregistration(0))
			rig.ExpectEnd(t, near)
			rig.Expect(t, tight, lab.Deregistration(4))
			rig.ExpectEnd(t, tight)
			rig.Expect(t, far, left.CalleeClosure())
			require.NoError(t, <-stopped)
			require.Len(t, r.Logged(t, "domain-a", "deregistered"), users)

			r.Start(t, node)
			rig.HangUp(t, rig.Call(t, r.Served(t, names[0]), far))
		})
	}
}
