package tests

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/schemas/fffis"
)

func TestASessionSurvivesACrashOfEitherGateway(t *testing.T) {
	for _, victims := range [][]string{{train}, {homeGateway}, {train, homeGateway}} {
		t.Run(victims[0]+" to "+victims[len(victims)-1], func(t *testing.T) {
			r := upAtHome(t, "--multipath", map[int]string{1: "quic", 2: "off"}[len(victims)])
			etcs, rbc := r.served(t, "etcs"), r.served(t, "rbc-a")
			at := map[string]*lab.App{train: etcs, homeGateway: rbc}
			outgoing, incoming := call(t, etcs, rbc), callOver(t, rbc, etcs, rbc.Place.IPv4, etcs.Place.IPv4)
			stream, err := outgoing.Connect(within(t))
			require.NoError(t, err)
			defer stream.Close()
			before, err := etcs.Sessions(within(t))
			require.NoError(t, err)

			for range 2 {
				for _, node := range victims {
					r.kill(t, node)
				}
				for _, node := range victims {
					r.start(t, node)
				}
				// No application has made a call yet, and the TCP connection is the one from before.
				require.NoError(t, stream.Echo(within(t), echoSize))
				carries(t, incoming)
				for _, node := range victims {
					listenAgain(t, at[node])
					expect(t, at[node], lab.InService)
				}
			}
			after, err := etcs.Sessions(within(t))
			require.NoError(t, err)
			require.Equal(t, before, after)
			hangUp(t, outgoing)
			hangUp(t, incoming)
			hangUp(t, call(t, etcs, rbc))
			r.requireNoSessions(t)
		})
	}
}

func TestASessionClosedWhileAGatewayWasDownEndsThereToo(t *testing.T) {
	r := upAtHome(t)
	etcs, rbc := r.served(t, "etcs"), r.served(t, "rbc-a")
	session := call(t, etcs, rbc)
	r.kill(t, train)
	require.NoError(t, rbc.CloseSession(within(t), session.CalleeID))
	r.start(t, train)
	r.requireNoSessions(t)
	listenAgain(t, etcs)
	expect(t, etcs, session.CallerClosure(), lab.InService)
}

func TestARequestCutOffByACrashGetsOneFinalAnswer(t *testing.T) {
	// A dataflow dies with its process, so with multipath the domain would learn of the crash only from 15 s of silence.
	r := upAtHome(t, "--multipath", "off", "--timer", "T_INCOMING_SESSION=60s", "--timer", "T_SESSION_SETUP=90s")
	etcs, rbc := r.served(t, "etcs"), r.served(t, "rbc-a")

	id := request(t, etcs, rbc.Place.RemoteID)
	cutOff := offered(t, rbc)
	r.kill(t, train)
	expect(t, rbc, lab.Closure(cutOff, fffis.RemoteApplication))
	r.start(t, train)
	listenAgain(t, etcs)
	expect(t, etcs, lab.InService)
	require.NoError(t, rbc.Accept(within(t), offered(t, rbc), rbc.Place.IPv6))
	require.Equal(t, id, next(t, etcs).FinalAnswer.Success.SessionID)
	require.NoError(t, etcs.CloseSession(within(t), id))
	require.NotNil(t, next(t, rbc).SessionClosure)

	id = request(t, etcs, rbc.Place.RemoteID)
	cutOff = offered(t, rbc)
	r.kill(t, homeGateway)
	expectFailure(t, etcs, id, fffis.MCXEndpointNotReachable)
	r.start(t, homeGateway)
	r.requireNoSessions(t)
	listenAgain(t, rbc)
	expect(t, rbc, lab.Closure(cutOff, fffis.RemoteApplication), lab.InService)
	expectNothingElse(t, etcs, rbc)
}

func TestARestartOfTheDomainEndsSessionsAndServiceReturns(t *testing.T) {
	r := upAtHome(t, "--timer", "T_HOLD_OFF=1s")
	etcs, rbc := r.served(t, "etcs"), r.served(t, "rbc-a")
	session := call(t, etcs, rbc)
	r.kill(t, "domain-a")
	expect(t, etcs, lab.OutOfService)
	expect(t, rbc, lab.OutOfService)
	carries(t, session)
	r.start(t, "domain-a")
	expect(t, etcs, lab.InService, session.CallerClosure())
	expect(t, rbc, lab.InService, session.CalleeClosure())
	hangUp(t, call(t, etcs, rbc))
	r.requireNoSessions(t)
}

func TestAPowerCycleBeginsANewOperationWhereTheTrainWas(t *testing.T) {
	r := up(t, "--domains", "2")
	etcs := r.served(t, "etcs")
	r.cross(t, foreignB)
	expect(t, etcs, lab.InTargetDomain)
	call(t, etcs, r.served(t, "rbc-b"))
	r.powerOff()

	r = upIn(t, r.Dir, "--domains", "2")
	r.requireNoSessions(t)
	require.Equal(t, foreignB, r.status(t, train).ServingDomain)
	again := r.served(t, "etcs")
	requireRefusal(t, again.Gateway.Resume(etcs.DynamicID()).Listen(within(t)), http.StatusUnauthorized, fffis.Unregistered)
	call(t, again, r.served(t, "rbc-b"))
}

func TestSIGTERMClosesAGatewayInOrder(t *testing.T) {
	for node, names := range map[string][3]string{train: {"etcs", "rbc-a", "cab-radio"}, homeGateway: {"rbc-a", "etcs", "dispatcher"}} {
		t.Run(node, func(t *testing.T) {
			r := upAtHome(t, "--timer", "T_DEREGISTRATION_TIMER=4s")
			near, far, tight := r.served(t, names[0]), r.served(t, names[1]), r.bind(t, names[2])
			if node == train {
				expect(t, tight, hasTransport)
			}
			tidied, left := call(t, near, far), call(t, near, far)
			users := int(r.status(t, node).Counters["mcUsers"])

			stopped := make(chan error, 1)
			go func() { stopped <- r.Stop(within(t), node) }()
			expect(t, near, lab.Deregistration(4))
			hangUp(t, tidied)
			_, err := near.Gateway.Register(within(t), near.Place.RegisterData)
			requireRefusal(t, err, http.StatusForbidden, fffis.Unauthorized)
			expect(t, near, left.CallerClosure(), lab.OutOfService, lab.Deregistration(0))
			expectEnd(t, near)
			expect(t, tight, lab.Deregistration(4))
			expectEnd(t, tight)
			expect(t, far, left.CalleeClosure())
			require.NoError(t, <-stopped)
			require.Len(t, r.logged(t, "domain-a", "deregistered"), users)

			r.start(t, node)
			hangUp(t, call(t, r.served(t, names[0]), far))
		})
	}
}
