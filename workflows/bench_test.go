package workflows

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	sdklog "go.temporal.io/sdk/log"
	"go.temporal.io/sdk/testsuite"
	"go.temporal.io/sdk/workflow"

	"github.com/frmcs/frmcs/internal/ippath"
	"github.com/frmcs/frmcs/internal/mpclient"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const home, abroad fffis.PLMN = "001-01", "001-02"

// bench runs the real workflows in skipped time, over drivers that only note what they are asked and when.
type bench struct {
	*testsuite.TestWorkflowEnvironment
	t        *testing.T
	settings state.Settings
	start    time.Time

	mu       sync.Mutex
	timeline map[string][]int
	failing  map[string]bool
	events   []fffis.Event
	// openSessions is what CountSessions answers, and problem what ServiceProblem does.
	openSessions int
	problem      string
}

func newBench(t *testing.T, api fffis.API, failing ...string) *bench {
	profile, err := schemas.LoadGateway("testdata/train.cue", schemas.KindOnboard)
	require.NoError(t, err)
	var suite testsuite.WorkflowTestSuite
	suite.SetLogger(sdklog.NewStructuredLogger(slog.New(slog.DiscardHandler)))
	b := &bench{
		TestWorkflowEnvironment: suite.NewTestWorkflowEnvironment(), t: t, timeline: map[string][]int{}, failing: map[string]bool{},
		settings: state.Settings{Node: profile.Name, API: api, Home: home, Timers: profile.Timers},
	}
	for _, step := range failing {
		b.failing[step] = true
	}
	b.start = b.Now()
	b.SetTestTimeout(time.Minute)
	Register(b, api)
	b.RegisterActivity(&fakeDrivers{b})
	return b
}

// note records the second of a step, and fails the step if the test wants that.
func (b *bench) note(step string) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.timeline[step] = append(b.timeline[step], int(b.Now().Sub(b.start)/time.Second))
	if b.failing[step] {
		return errors.New("no answer")
	}
	return nil
}

func (b *bench) requireAt(step string, seconds ...int) {
	b.t.Helper()
	require.Equal(b.t, seconds, b.timeline[step], "the seconds of %q in %v", step, b.timeline)
}

func (b *bench) at(second int, act func()) {
	b.RegisterDelayedCallback(act, time.Duration(second)*time.Second)
}

func ask[In any](b *bench, id, name string, in In) {
	require.NoError(b.t, b.UpdateWorkflowByID(id, name, b.Now().String()+name, &testsuite.TestUpdateCallback{
		OnAccept: func() {}, OnReject: func(err error) { b.t.Error(err) },
		OnComplete: func(_ any, err error) { require.NoError(b.t, err) },
	}, in))
}

func (b *bench) app() string { return applicationID(b.settings, "app") }

func (b *bench) registerAt(second int) {
	b.at(second, func() { ask(b, b.app(), registration.at(b.settings.API).name, "id") })
}

func (b *bench) bindAt(second int) {
	b.registerAt(second)
	b.at(second+1, func() { ask(b, b.app(), streamOpening.at(b.settings.API).name, "id") })
}

// operate runs a gateway with one application until it has closed, which it begins at a given second.
func (b *bench) operate(traits state.Traits, radios []schemas.RadioName, closeAt int) {
	traits.ID = "app"
	transport := state.Transport{Serving: home}
	for _, name := range radios {
		transport.Radios = append(transport.Radios, state.Radio{Name: name, Modem: true, State: machines.RadioOff})
	}
	b.at(closeAt, func() { require.NoError(b.t, b.SignalWorkflowByID(b.settings.Node, closeSignal, none{})) })
	b.ExecuteWorkflow(func(ctx workflow.Context) error {
		as := func(id string) workflow.Context {
			return workflow.WithChildOptions(ctx, workflow.ChildWorkflowOptions{WorkflowID: id})
		}
		app := workflow.ExecuteChildWorkflow(as(b.app()), applicationLife.at(b.settings.API).name, newApplication(b.settings, traits))
		gateway := workflow.ExecuteChildWorkflow(as(b.settings.Node), gatewayLife.at(b.settings.API).name,
			state.Gateway{Settings: b.settings, Applications: []fffis.StaticID{traits.ID}, Transport: transport})
		return errors.Join(gateway.Get(ctx, nil), app.Get(ctx, nil))
	})
	require.NoError(b.t, b.GetWorkflowError())
}

// fakeDrivers has the names of the real activities.
type fakeDrivers struct{ b *bench }

func (f *fakeDrivers) tell(event fffis.Event) error {
	f.b.mu.Lock()
	f.b.events = append(f.b.events, event)
	f.b.mu.Unlock()
	return f.b.note("event")
}

func (f *fakeDrivers) Notify(_ context.Context, n state.Notification) error { return f.tell(n.Event) }

func (f *fakeDrivers) PublishService(_ context.Context, update state.ServiceUpdate) error {
	if update.Event == nil {
		return nil
	}
	return f.tell(fffis.Event{ServiceDomain: update.Event})
}

func (f *fakeDrivers) PublishContext(_ context.Context, c state.Context) error {
	return f.b.note("context " + string(c.Binding))
}

func (f *fakeDrivers) RegisterRadio(_ context.Context, r state.RadioRequest) error {
	return f.b.note("radio " + string(r.PLMN))
}

func (f *fakeDrivers) EstablishPath(_ context.Context, r state.RadioRequest) (ippath.Path, error) {
	return ippath.Path{Interface: string(r.Radio), Addresses: []netip.Addr{netip.MustParseAddr("192.0.2.1")}}, nil
}

func (f *fakeDrivers) RegisterUser(_ context.Context, user state.User) error {
	return f.b.note("user " + string(user.PLMN))
}

func (f *fakeDrivers) RefuseOffer(_ context.Context, r state.OfferRefusal) error {
	return f.b.note("refusal " + r.Warning)
}

func (f *fakeDrivers) DiscoverGateway(context.Context, mpclient.Plan) (state.Discovery, error) {
	return state.Discovery{Silence: "no answer"}, f.b.note("discovery")
}

func (f *fakeDrivers) NoteFallback(context.Context, state.Fallback) error {
	return f.b.note("fallback")
}

func (f *fakeDrivers) HangUp(context.Context, state.HangUp) error { return f.b.note("hang up") }

func (f *fakeDrivers) CountSessions(context.Context, state.Selection) (int, error) {
	return f.b.openSessions, nil
}

func (f *fakeDrivers) ServiceProblem(context.Context, state.Session) (string, error) {
	return f.b.problem, nil
}

func (f *fakeDrivers) ScreenOffer(context.Context, state.Session) (state.Screening, error) {
	return state.Screening{DynamicID: "id", Bound: true, Allowed: true}, nil
}

func (f *fakeDrivers) Invite(context.Context, state.Session) (state.InviteOutcome, error) {
	return state.InviteOutcome{}, nil
}

func (f *fakeDrivers) AwaitService(context.Context, state.Session) error           { return nil }
func (f *fakeDrivers) BindContext(context.Context, state.Context) error            { return nil }
func (f *fakeDrivers) DeregisterRadio(context.Context, state.RadioRequest) error   { return nil }
func (f *fakeDrivers) DeregisterUser(context.Context, state.User) error            { return nil }
func (f *fakeDrivers) DropUser(context.Context, state.User) error                  { return nil }
func (f *fakeDrivers) ForgetSession(context.Context, state.Session) (bool, error)  { return false, nil }
func (f *fakeDrivers) IsRegistered(context.Context, state.User) (bool, error)      { return true, nil }
func (f *fakeDrivers) MoveSessions(context.Context, state.Moves) error             { return nil }
func (f *fakeDrivers) PublishSession(context.Context, state.Session) error         { return nil }
func (f *fakeDrivers) PublishTransitions(context.Context, state.Transitions) error { return nil }
func (f *fakeDrivers) PublishTransport(context.Context, state.Transport) error     { return nil }
func (f *fakeDrivers) ReleaseSessions(context.Context, state.Releases) error       { return nil }
func (f *fakeDrivers) RetireUser(context.Context, state.User) (bool, error)        { return false, nil }
