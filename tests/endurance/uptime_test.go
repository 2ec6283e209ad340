package endurance

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

func TestWorkflowsContinueAsNewAndDropNoRequest(t *testing.T) {
	r := rig.UpAtHome(t, "--multipath", "off")
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
	session := rig.Call(t, etcs, rbc)
	train, ctx := r.Desk(t, rig.Train), rig.Within(t)
	busy, rest := context.WithCancel(ctx)
	defer rest()
	var callers errgroup.Group
	repeat := func(request func() error) {
		callers.Go(func() (err error) {
			for busy.Err() == nil && err == nil {
				err = request()
			}
			rest()
			return err
		})
	}
	kept, err := etcs.Subscribe(ctx, fffis.LocNotifReqData{LocReportType: fffis.CellChangeReport})
	require.NoError(t, err)
	for range 4 {
		repeat(func() error {
			id, err := etcs.Subscribe(ctx, fffis.LocNotifReqData{LocReportType: fffis.CellChangeReport})
			if err != nil {
				return err
			}
			return etcs.Unsubscribe(ctx, id)
		})
		repeat(func() error {
			_, err := train.Trigger(ctx, rig.Home)
			return err
		})
	}
	for _, id := range []string{"onboard", "onboard.application.etcs"} {
		rig.Eventually(t, id+" has continued twice", func() bool {
			return busy.Err() != nil || len(r.Workflows(t, rig.Train, "ExecutionStatus='ContinuedAsNew' AND WorkflowId='"+id+"'")) >= 2
		})
	}
	rest()
	require.NoError(t, callers.Wait())
	left, err := etcs.Subscriptions(ctx)
	require.NoError(t, err)
	require.Len(t, left, 1)
	require.Equal(t, kept, left[0].SubscriptionID)

	r.Kill(t, rig.Train)
	r.Start(t, rig.Train)
	rig.ListenAgain(t, etcs)
	rig.Expect(t, etcs, lab.InService)
	rig.Carries(t, session)
	rig.HangUp(t, session)
}

func TestTokensAndRegistrationsAreRefreshedAtHomeAndAbroad(t *testing.T) {
	r := rig.Up(t, "--domains", "2", "--multipath", "off", "--timer", "T_REGISTER_EXPIRES=4s", "--timer", "T_HOLD_OFF=1s")
	for _, node := range []string{"domain-a", "domain-b"} {
		r.Reconfigure(t, node, "version: 1", "version: 1\ntokenLifetime: 4")
	}
	rig.Eventually(t, "all users are back", func() bool {
		return r.DomainStatus(t, "domain-a").Registered == 9 && len(r.Logged(t, "trackside-b", "MC User registered")) == 2 && len(r.Logged(t, rig.Train, "MC User registered")) == 10
	})
	etcs, tcms := r.Served(t, "etcs"), r.Served(t, "tcms")
	r.Cross(t, rig.ForeignB)
	rig.Expect(t, etcs, lab.InTargetDomain)
	sessions := []*lab.Session{rig.Call(t, etcs, r.Served(t, "rbc-b")), rig.Call(t, tcms, r.Served(t, "tcms-ts"))}
	// From here on only the refresh token gets a new one.
	for _, name := range []string{"etcs", "tcms"} {
		require.NoError(t, os.Remove(filepath.Join(r.Dir, "secrets", name+".login")))
	}
	for node, user := range map[string]string{"domain-b": "sip:etcs@b.example", "domain-a": "sip:tcms@a.example"} {
		authorisations := func() int {
			return len(slices.DeleteFunc(r.Logged(t, node, "authorised"), func(e rig.LogEntry) bool { return e.User != user }))
		}
		before := authorisations()
		rig.Eventually(t, user+" has outlived its token and its registration", func() bool { return authorisations() >= before+3 })
	}
	for _, session := range sessions {
		rig.Carries(t, session)
		rig.HangUp(t, session)
		rig.ExpectNothingElse(t, session.Caller)
	}
}
