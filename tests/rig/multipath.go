package rig

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab/control"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas/fffis"
)

func (r *Rig) Cut(t testing.TB, link string, cut bool) {
	t.Helper()
	require.NoError(t, r.Lab.Cut(Within(t), link, cut))
}

func (r *Rig) Shape(t testing.TB, link string, shape control.Shape) {
	t.Helper()
	require.NoError(t, r.Lab.Shape(Within(t), link, shape))
}

func (r *Rig) AwaitPath(t testing.TB, category fffis.CommunicationCategory, link string, state machines.PathState) {
	t.Helper()
	require.NoError(t, r.Lab.AwaitPath(Within(t), category, link, state))
}

func (r *Rig) MultipathStatus(t testing.TB, node string) operator.MultipathStatus {
	t.Helper()
	status, err := r.Desk(t, node).MultipathStatus(Within(t))
	require.NoError(t, err)
	return status
}

// IsCarried reports whether an application's session runs in its category's dataflow in a domain.
func (r *Rig) IsCarried(t testing.TB, name string, domain fffis.PLMN) bool {
	t.Helper()
	flow := r.Status(t, Train).Dataflow(domain, r.Apps[name].CommunicationCategory)
	return slices.ContainsFunc(r.Application(t, name).Sessions, func(s operator.Session) bool { return slices.Contains(flow.Addresses, s.Local.Addr()) })
}
