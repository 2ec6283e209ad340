package endurance

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

func TestAnApplicationBeyondItsLimitsIsRefusedAndAloneInThat(t *testing.T) {
	r := rig.UpAtHome(t, "--multipath", "off")
	r.Reconfigure(t, rig.Train, "api: {", "api: {\nrequestsPerSecond: 100")
	etcs, rbc := r.Served(t, "etcs"), r.Served(t, "rbc-a")
	othersAreServed := func() { rig.HangUp(t, rig.Call(t, etcs, rbc)) }

	t.Run("requests", func(t *testing.T) {
		const savedUp = 1000
		ato := r.Served(t, "ato")
		var err error
		served := 0
		for ctx := rig.Within(t); err == nil; served++ {
			err = ato.KeepAlive(ctx)
		}
		rig.RequireRefusal(t, err, http.StatusTooManyRequests, fffis.Unauthorized)
		require.ErrorContains(t, err, "may make 100 requests a second")
		require.Greater(t, served, savedUp-10)
		othersAreServed()
		rig.Eventually(t, "it is served again", func() bool { return ato.KeepAlive(t.Context()) == nil })
	})

	t.Run("connections", func(t *testing.T) {
		const most = 256
		var first rig.Wire
		for range most {
			first = r.Wire(t, "tcms")
			first.Send(t, "GET /obapp/versions", "", http.StatusOK, "ApiVersionsData")
		}
		require.Contains(t, r.Wire(t, "tcms").Refused(t, "GET /obapp/versions", "", http.StatusTooManyRequests, fffis.Unauthorized), "256 connections")
		othersAreServed()
		first.Send(t, "GET /obapp/versions", "", http.StatusOK, "ApiVersionsData")
	})

	t.Run("subscriptions", func(t *testing.T) {
		pis, cellChanges := r.Served(t, "pis"), fffis.LocNotifReqData{LocReportType: fffis.CellChangeReport}
		for range 32 {
			_, err := pis.Subscribe(rig.Within(t), cellChanges)
			require.NoError(t, err)
		}
		_, err := pis.Subscribe(rig.Within(t), cellChanges)
		rig.RequireRefusal(t, err, http.StatusForbidden, fffis.Unauthorized)
		_, err = etcs.Subscribe(rig.Within(t), cellChanges)
		require.NoError(t, err)
	})
}
