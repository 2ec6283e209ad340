package api

import (
	"net/http"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/frmcs/frmcs/client"
	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

func TestSessionsOpenFromEitherSideInEitherIPVersion(t *testing.T) {
	r := rig.UpAtHome(t)
	apps := map[string]*lab.App{}
	for _, name := range []string{"etcs", "ato", "rbc-a", "ato-ts"} {
		apps[name] = r.Served(t, name)
	}
	versions := map[string]func(*lab.App) netip.Addr{
		"v4": func(a *lab.App) netip.Addr { return a.Place.IPv4 },
		"v6": func(a *lab.App) netip.Addr { return a.Place.IPv6 },
	}
	for _, pair := range [][2]string{{"etcs", "rbc-a"}, {"rbc-a", "etcs"}, {"ato", "etcs"}, {"ato-ts", "rbc-a"}} {
		for _, from := range rig.Keys(versions) {
			for _, at := range rig.Keys(versions) {
				t.Run(pair[0]+" "+from+" to "+pair[1]+" "+at, func(t *testing.T) {
					caller, callee := apps[pair[0]], apps[pair[1]]
					session := rig.CallOver(t, caller, callee, versions[from](caller), versions[at](callee))
					require.NotEqual(t, session.Accepted, session.Destination, "the destination is a virtual address")
					require.NoError(t, rig.StartFlow(t, session).Stop().Err())
					require.NoError(t, callee.CloseSession(rig.Within(t), session.CalleeID))
					rig.Expect(t, caller, session.CallerClosure())
				})
			}
		}
	}
	r.RequireNoSessions(t)
	require.Equal(t, 110400, r.Logged(t, "domain-a", "session established")[0].Priority)
	require.Contains(t, r.Logged(t, "domain-a", "session released")[0].Reason, "RELEASE_CAUSE;cause=1")
}

// TestEachOutcomeOfARequest is TS 103 765-3 table 7.3.2.1-1.
func TestEachOutcomeOfARequest(t *testing.T) {
	r := rig.UpAtHome(t, "--timer", "T_INCOMING_SESSION=4s")
	etcs, ato, rbc := r.Served(t, "etcs"), r.Served(t, "ato"), r.Served(t, "rbc-a")

	for _, pair := range [][2]*lab.App{{etcs, rbc}, {rbc, etcs}} {
		caller, callee := pair[0], pair[1]
		t.Run("declined by "+callee.Place.Host, func(t *testing.T) {
			id := rig.Request(t, caller, callee.Place.RemoteID)
			require.NoError(t, callee.Reject(rig.Within(t), rig.Offered(t, callee)))
			declined := rig.Next(t, caller).FinalAnswer.Declined
			require.Equal(t, &fffis.SessionFailure{SessionID: id, Cause: fffis.RemoteEndpointDeclined, Detail: "603 Decline"}, declined)
		})
		t.Run("not answered by "+callee.Place.Host, func(t *testing.T) {
			id := rig.Request(t, caller, callee.Place.RemoteID)
			late := rig.Offered(t, callee)
			require.Contains(t, rig.ExpectFailure(t, caller, id, fffis.ApplicationNotReachable), mcdata.WarningNoAnswer)
			rig.RequireRefusal(t, callee.Accept(rig.Within(t), late, callee.Place.IPv6), http.StatusNotFound, fffis.UnknownSession)
		})
		t.Run("cancelled by "+caller.Place.Host, func(t *testing.T) {
			id := rig.Request(t, caller, callee.Place.RemoteID)
			withdrawn := rig.Offered(t, callee)
			require.NoError(t, caller.CloseSession(rig.Within(t), id))
			require.Contains(t, rig.ExpectFailure(t, caller, id, ""), "closed before")
			rig.Expect(t, callee, lab.Closure(withdrawn, fffis.RemoteApplication))
		})
	}
	for name, c := range map[string]struct {
		caller *lab.App
		remote fffis.RemoteID
		cause  fffis.Cause
		detail string
	}{
		"not bound at the trackside": {ato, r.Apps["ato-ts"].RemoteID, fffis.ApplicationNotReachable, "480 Temporarily Unavailable: " + mcdata.WarningNotBound},
		"not bound on board":         {rbc, r.Apps["tcms"].RemoteID, fffis.ApplicationNotReachable, "480 Temporarily Unavailable: " + mcdata.WarningNotBound},
		"not allowed":                {rbc, ato.Place.RemoteID, fffis.ApplicationNotAllowed, "403 Forbidden: " + mcdata.WarningNotAllowed},
		"an alias with no holder":    {etcs, "nobody", fffis.ApplicationNotReachable, mcdata.WarningNoHolder},
		"an unknown MC service ID":   {etcs, "sip:nobody@a.example", fffis.ApplicationNotReachable, "404"},
		"text that stays text":       {etcs, "x>\r\nTo: <sip:rbc-a@a.example>&\"é", fffis.ApplicationNotReachable, mcdata.WarningNoHolder},
	} {
		t.Run(name, func(t *testing.T) {
			require.Contains(t, rig.ExpectFailure(t, c.caller, rig.Request(t, c.caller, c.remote), c.cause), c.detail)
		})
	}
	rig.ExpectNothingElse(t, etcs, ato, rbc)
	r.RequireNoSessions(t)

	t.Run("the callee's gateway is down", func(t *testing.T) {
		r.Kill(t, rig.HomeGateway)
		require.Contains(t, rig.ExpectFailure(t, etcs, rig.Request(t, etcs, rbc.Place.RemoteID), fffis.MCXEndpointNotReachable), "408")
	})
	t.Run("the domain is down", func(t *testing.T) {
		r.Kill(t, "domain-a")
		rig.Expect(t, etcs, lab.OutOfService)
		rig.ExpectFailure(t, etcs, rig.Request(t, etcs, rbc.Place.RemoteID), fffis.MCXEndpointNotReachable)
	})
}

func TestEventsWaitForAnApplicationThatLostItsStream(t *testing.T) {
	r := rig.UpAtHome(t)
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
	first, second, kept := rig.Call(t, etcs, rbc), rig.Call(t, etcs, rbc), rig.Call(t, etcs, rbc)

	etcs.Unbind()
	rig.Eventually(t, "ETCS is unbound", func() bool { return r.Application(t, "etcs").Binding == "registered" })
	rig.RequireRefusal(t, etcs.KeepAlive(rig.Within(t)), http.StatusUnauthorized, fffis.Unregistered)
	require.Contains(t, rig.ExpectFailure(t, rbc, rig.Request(t, rbc, etcs.Place.RemoteID), fffis.ApplicationNotReachable), "480")
	for left, session := range []*lab.Session{second, first} {
		require.NoError(t, rbc.CloseSession(rig.Within(t), session.CalleeID))
		rig.Eventually(t, "the train has ended the session", func() bool { return len(r.Application(t, "etcs").Sessions) == 2-left })
	}
	rig.Carries(t, kept)

	require.NoError(t, etcs.Listen(rig.Within(t)))
	rig.Expect(t, etcs, second.CallerClosure(), first.CallerClosure(), lab.InService)

	replacement := *etcs
	replacement.App = etcs.Gateway.Resume(etcs.DynamicID())
	require.NoError(t, replacement.Listen(rig.Within(t)))
	rig.ExpectEnd(t, etcs)
	rig.Expect(t, &replacement, lab.InService)
	rig.HangUp(t, kept)
}

func TestEndingARegistrationEndsItsSessions(t *testing.T) {
	r := rig.UpAtHome(t, "--timer", "T_UNBOUND_CONTEXT=5s")
	rbc := r.Served(t, "rbc-a")
	for name, end := range map[string]func(*testing.T, *lab.App){
		"deregistration":    func(t *testing.T, etcs *lab.App) { require.NoError(t, etcs.Deregister(rig.Within(t))) },
		"registering again": func(t *testing.T, _ *lab.App) { r.Served(t, "etcs") },
		"T_UNBOUND_CONTEXT": func(_ *testing.T, etcs *lab.App) { etcs.Unbind() },
	} {
		t.Run(name, func(t *testing.T) {
			etcs := r.Served(t, "etcs")
			session := rig.Call(t, etcs, rbc)
			end(t, etcs)
			rig.Expect(t, rbc, session.CalleeClosure())
			rig.ExpectEnd(t, etcs)
			rig.RequireRefusal(t, etcs.Listen(rig.Within(t)), http.StatusUnauthorized, fffis.Unregistered)
			r.RequireNoSessions(t)
		})
	}
}

func TestManySessionsAtOnce(t *testing.T) {
	const count = 30
	r := rig.UpAtHome(t, "--timer", "T_INCOMING_SESSION=60s", "--timer", "T_SESSION_SETUP=90s")
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
	group, ctx := errgroup.WithContext(rig.Within(t))
	answers := make([]fffis.SessionSuccess, count)
	for i := range count {
		group.Go(func() (err error) {
			answers[i], err = etcs.Open(ctx, etcs.Request(rbc.Place.RemoteID, etcs.Place.IPv6))
			return err
		})
		group.Go(func() error {
			offer, err := rbc.Offered(ctx)
			if err != nil {
				return err
			}
			return rbc.Accept(ctx, offer.SessionID, rbc.Place.IPv6)
		})
	}
	require.NoError(t, group.Wait())
	destinations := map[netip.Addr]bool{}
	for _, answer := range answers {
		destinations[answer.DestApplicationIPAddress.Addr] = true
		rig.Carries(t, &lab.Session{Caller: etcs, Callee: rbc, Destination: answer.DestApplicationIPAddress.Addr, Accepted: rbc.Place.IPv6})
	}
	require.Len(t, destinations, count)

	require.NoError(t, etcs.Deregister(rig.Within(t)))
	for range count {
		require.NotNil(t, rig.Next(t, rbc).SessionClosure)
	}
	r.RequireNoSessions(t)
}

func TestTheProfileLimitsAnApplication(t *testing.T) {
	r := rig.UpAtHome(t)
	r.Reconfigure(t, rig.Train,
		`staticId:    "etcs"`, `staticId: "etcs", maxSessions: 1, allowedCategories: ["atp-regular"], allowedRemotes: ["`+string(r.Apps["rbc-a"].RemoteID)+`"]`,
		`staticId:    "ato"`, `staticId: "ato", outgoingSessions: false`)
	etcs, ato, rbc := r.Served(t, "etcs"), r.Served(t, "ato"), r.Served(t, "rbc-a")
	forbidden := func(app *lab.App, why string, change func(*fffis.SessionOpenData)) {
		t.Helper()
		wanted := app.Request(rbc.Place.RemoteID, app.Place.IPv6)
		change(&wanted)
		_, err := app.RequestSession(rig.Within(t), wanted)
		rig.RequireRefusal(t, err, http.StatusForbidden, fffis.Unauthorized)
		require.ErrorContains(t, err, why)
	}
	forbidden(ato, "open sessions", func(*fffis.SessionOpenData) {})
	forbidden(etcs, "allowedCategories", func(s *fffis.SessionOpenData) { s.CommunicationCategory = "tcms" })
	forbidden(etcs, "allowedRemotes", func(s *fffis.SessionOpenData) { s.Recipient.RemoteID = "ato-ts.a" })
	forbidden(etcs, "localAppIPAddress", func(s *fffis.SessionOpenData) { s.LocalAppIPAddress = fffis.IP(ato.Place.IPv6) })

	session := rig.Call(t, etcs, rbc)
	forbidden(etcs, "maxSessions", func(*fffis.SessionOpenData) {})
	_, err := rbc.Open(rig.Within(t), rbc.Request(etcs.Place.RemoteID, rbc.Place.IPv6))
	var failure *client.SessionError
	require.ErrorAs(t, err, &failure)
	require.Contains(t, failure.Detail, "486")
	rig.Carries(t, session)
}

func TestAPlainInterfaceServesInPlaceOfAModem(t *testing.T) {
	r := rig.Up(t, "--radios", "0", "--domains", "2")
	etcs := r.Served(t, "etcs")
	session := rig.Call(t, etcs, r.Served(t, "rbc-a"))
	r.Cross(t, rig.ForeignB)
	rig.Expect(t, etcs, lab.InTargetDomain)
	rig.Call(t, etcs, r.Served(t, "rbc-b"))
	rig.Carries(t, session)
}
