package mpclient

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/dataflow"
	"github.com/frmcs/frmcs/schemas"
)

func TestTheControlLinkTakesTheFirstModuleThatWorks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		try := func(ctx context.Context, via Datapath) (schemas.RadioName, error) {
			switch via.Module {
			case "silent":
				<-ctx.Done()
				return "", ctx.Err()
			case "broken":
				return "", errors.New("no route")
			}
			return via.Module, nil
		}
		start := time.Now()
		used, err := overAny(t.Context(), []Datapath{{Module: "silent"}, {Module: "broken"}, {Module: "good"}, {Module: "last"}}, try, nil)
		require.NoError(t, err)
		require.EqualValues(t, "good", used)
		require.Equal(t, headStart, time.Since(start))

		_, err = overAny(t.Context(), []Datapath{{Module: "broken"}}, try, nil)
		require.ErrorContains(t, err, "over broken: no route")
	})
}

func TestASilentGatewayIsReportedAfterEachLossTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const limit = 30 * time.Second
		h := &handler{life: t.Context(), flow: dataflow.New(dataflow.Config{}), ways: []way{{module: "radio"}}}
		start, reports := time.Now(), make(chan time.Duration)
		go h.watch(limit, func() { reports <- time.Since(start) })
		require.Equal(t, []time.Duration{limit, 2 * limit}, []time.Duration{<-reports, <-reports})
	})
}
