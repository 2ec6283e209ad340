package tests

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
)

func TestSessionsOpenFromEitherSideInEitherIPVersion(t *testing.T) {
	r := upAtHome(t)
	apps := map[string]*lab.App{}
	for _, name := range []string{"etcs", "ato", "rbc-a", "ato-ts"} {
		apps[name] = r.served(t, name)
	}
	versions := map[string]func(*lab.App) netip.Addr{
		"v4": func(a *lab.App) netip.Addr { return a.Place.IPv4 },
		"v6": func(a *lab.App) netip.Addr { return a.Place.IPv6 },
	}
	for _, pair := range [][2]string{{"etcs", "rbc-a"}, {"rbc-a", "etcs"}, {"ato", "etcs"}, {"ato-ts", "rbc-a"}} {
		for _, from := range keys(versions) {
			for _, at := range keys(versions) {
				t.Run(pair[0]+" "+from+" to "+pair[1]+" "+at, func(t *testing.T) {
					caller, callee := apps[pair[0]], apps[pair[1]]
					session := callOver(t, caller, callee, versions[from](caller), versions[at](callee))
					require.NotEqual(t, session.Accepted, session.Destination, "the destination is a virtual address")
					require.NoError(t, startFlow(t, session).Stop().Err())
					require.NoError(t, callee.CloseSession(within(t), session.CalleeID))
					expect(t, caller, session.CallerClosure())
				})
			}
		}
	}
	r.requireNoSessions(t)
	require.Equal(t, 110400, r.logged(t, "domain-a", "session established")[0].Priority)
	require.Contains(t, r.logged(t, "domain-a", "session released")[0].Reason, "RELEASE_CAUSE;cause=1")
}

// TestEachOutcomeOfARequest is TS 103 765-3 table 7.3.2.1-1.
func TestEachOutcomeOfARequest(t *testing.T) {
	r := upAtHome(t, "--timer", "T_INCOMING_SESSION=4s")
	etcs, ato, rbc := r.served(t, "etcs"), r.served(t, "ato"), r.served(t, "rbc-a")

	for _, pair := range [][2]*lab.App{{etcs, rbc}, {rbc, etcs}} {
		caller, callee := pair[0], pair[1]
		t.Run("declined by "+callee.Place.Host, func(t *testing.T) {
			id := request(t, caller, callee.Place.RemoteID)
			require.NoError(t, callee.Reject(within(t), offered(t, callee)))
			declined := next(t, caller).FinalAnswer.Declined
			require.Equal(t, &fffis.SessionFailure{SessionID: id, Cause: fffis.RemoteEndpointDeclined, Detail: "603 Decline"}, declined)
		})
		t.Run("not answered by "+callee.Place.Host, func(t *testing.T) {
			id := request(t, caller, callee.Place.RemoteID)
			late := offered(t, callee)
			require.Contains(t, expectFailure(t, caller, id, fffis.ApplicationNotReachable), mcdata.WarningNoAnswer)
			requireRefusal(t, callee.Accept(within(t), late, callee.Place.IPv6), http.StatusNotFound, fffis.UnknownSession)
		})
		t.Run("cancelled by "+caller.Place.Host, func(t *testing.T) {
			id := request(t, caller, callee.Place.RemoteID)
			withdrawn := offered(t, callee)
			require.NoError(t, caller.CloseSession(within(t), id))
			require.Contains(t, expectFailure(t, caller, id, ""), "closed before")
			expect(t, callee, lab.Closure(withdrawn, fffis.RemoteApplication))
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
			require.Contains(t, expectFailure(t, c.caller, request(t, c.caller, c.remote), c.cause), c.detail)
		})
	}
	expectNothingElse(t, etcs, ato, rbc)
	r.requireNoSessions(t)

	t.Run("the callee's gateway is down", func(t *testing.T) {
		r.kill(t, homeGateway)
		require.Contains(t, expectFailure(t, etcs, request(t, etcs, rbc.Place.RemoteID), fffis.MCXEndpointNotReachable), "408")
	})
	t.Run("the domain is down", func(t *testing.T) {
		r.kill(t, "domain-a")
		expect(t, etcs, lab.OutOfService)
		expectFailure(t, etcs, request(t, etcs, rbc.Place.RemoteID), fffis.MCXEndpointNotReachable)
	})
}

func TestEventsWaitForAnApplicationThatLostItsStream(t *testing.T) {
	r := upAtHome(t)
	etcs, rbc := r.served(t, "etcs"), r.served(t, "rbc-a")
	first, second, kept := call(t, etcs, rbc), call(t, etcs, rbc), call(t, etcs, rbc)

	etcs.Unbind()
	eventually(t, "ETCS is unbound", func() bool { return r.application(t, "etcs").Binding == "registered" })
	requireRefusal(t, etcs.KeepAlive(within(t)), http.StatusUnauthorized, fffis.Unregistered)
	require.Contains(t, expectFailure(t, rbc, request(t, rbc, etcs.Place.RemoteID), fffis.ApplicationNotReachable), "480")
	for left, session := range []*lab.Session{second, first} {
		require.NoError(t, rbc.CloseSession(within(t), session.CalleeID))
		eventually(t, "the train has ended the session", func() bool { return len(r.application(t, "etcs").Sessions) == 2-left })
	}
	carries(t, kept)

	require.NoError(t, etcs.Listen(within(t)))
	expect(t, etcs, second.CallerClosure(), first.CallerClosure(), lab.InService)

	replacement := *etcs
	replacement.App = etcs.Gateway.Resume(etcs.DynamicID())
	require.NoError(t, replacement.Listen(within(t)))
	expectEnd(t, etcs)
	expect(t, &replacement, lab.InService)
	hangUp(t, kept)
}

func TestEndingARegistrationEndsItsSessions(t *testing.T) {
	r := upAtHome(t, "--timer", "T_UNBOUND_CONTEXT=5s")
	rbc := r.served(t, "rbc-a")
	for name, end := range map[string]func(*testing.T, *lab.App){
		"deregistration":    func(t *testing.T, etcs *lab.App) { require.NoError(t, etcs.Deregister(within(t))) },
		"registering again": func(t *testing.T, _ *lab.App) { r.served(t, "etcs") },
		"T_UNBOUND_CONTEXT": func(_ *testing.T, etcs *lab.App) { etcs.Unbind() },
	} {
		t.Run(name, func(t *testing.T) {
			etcs := r.served(t, "etcs")
			session := call(t, etcs, rbc)
			end(t, etcs)
			expect(t, rbc, session.CalleeClosure())
			expectEnd(t, etcs)
			requireRefusal(t, etcs.Listen(within(t)), http.StatusUnauthorized, fffis.Unregistered)
			r.requireNoSessions(t)
		})
	}
}

func TestManySessionsAtOnce(t *testing.T) {
	const count = 30
	r := upAtHome(t, "--timer", "T_INCOMING_SESSION=60s", "--timer", "T_SESSION_SETUP=90s")
	etcs, rbc := r.served(t, "etcs"), r.served(t, "rbc-a")
	group, ctx := errgroup.WithContext(within(t))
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
		carries(t, &lab.Session{Caller: etcs, Callee: rbc, Destination: answer.DestApplicationIPAddress.Addr, Accepted: rbc.Place.IPv6})
	}
	require.Len(t, destinations, count)

	require.NoError(t, etcs.Deregister(within(t)))
	for range count {
		require.NotNil(t, next(t, rbc).SessionClosure)
	}
	r.requireNoSessions(t)
}

func TestTheProfileLimitsAnApplication(t *testing.T) {
	r := upAtHome(t)
	r.reconfigure(t, train,
		`staticId:    "etcs"`, `staticId: "etcs", maxSessions: 1, allowedCategories: ["atp-regular"], allowedRemotes: ["`+string(r.Apps["rbc-a"].RemoteID)+`"]`,
		`staticId:    "ato"`, `staticId: "ato", outgoingSessions: false`)
	etcs, ato, rbc := r.served(t, "etcs"), r.served(t, "ato"), r.served(t, "rbc-a")
	forbidden := func(app *lab.App, why string, change func(*fffis.SessionOpenData)) {
		t.Helper()
		wanted := app.Request(rbc.Place.RemoteID, app.Place.IPv6)
		change(&wanted)
		_, err := app.RequestSession(within(t), wanted)
		requireRefusal(t, err, http.StatusForbidden, fffis.Unauthorized)
		require.ErrorContains(t, err, why)
	}
	forbidden(ato, "open sessions", func(*fffis.SessionOpenData) {})
	forbidden(etcs, "allowedCategories", func(s *fffis.SessionOpenData) { s.CommunicationCategory = "tcms" })
	forbidden(etcs, "allowedRemotes", func(s *fffis.SessionOpenData) { s.Recipient.RemoteID = "ato-ts.a" })
	forbidden(etcs, "localAppIPAddress", func(s *fffis.SessionOpenData) { s.LocalAppIPAddress = fffis.IP(ato.Place.IPv6) })

	session := call(t, etcs, rbc)
	forbidden(etcs, "maxSessions", func(*fffis.SessionOpenData) {})
	_, err := rbc.Open(within(t), rbc.Request(etcs.Place.RemoteID, rbc.Place.IPv6))
	var failure *client.SessionError
	require.ErrorAs(t, err, &failure)
	require.Contains(t, failure.Detail, "486")
	carries(t, session)
}

func TestAPlainInterfaceServesInPlaceOfAModem(t *testing.T) {
	r := up(t, "--radios", "0", "--domains", "2")
	etcs := r.served(t, "etcs")
	session := call(t, etcs, r.served(t, "rbc-a"))
	r.cross(t, foreignB)
	expect(t, etcs, lab.InTargetDomain)
	call(t, etcs, r.served(t, "rbc-b"))
	carries(t, session)
}
