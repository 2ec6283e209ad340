package pttserver_test

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/idms"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/mcserver"
	"github.com/frmcs/frmcs/internal/n5"
	"github.com/frmcs/frmcs/internal/pki"
	"github.com/frmcs/frmcs/internal/pttclient"
	"github.com/frmcs/frmcs/internal/pttserver"
	"github.com/frmcs/frmcs/internal/state"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	home            = "001-01"
	inside, outside = 0.5, 2.0
	trains          = 6
)

const profileText = `kind: "domain", version: 1, name: "a", realm: "a.example", certificate: "domain.crt", key: "domain.key", identityServer: "https://%s/idms"
users: [for name in ["0", "1", "2", "3", "4", "5", "desk"] {
	mcdataId: "sip:u\(name)@a.example", login: {username: name, password: "file:secret"}, sip: login, roles: ["driver", "controller"]
}]
roles: [
	{name: "driver", aliases: ["driver.*"], may: ["startRec", "receiveRec", "multiTrain", "takeOver"]},
	{name: "controller", aliases: ["controller"], controller: true, may: ["startRec", "receiveRec", "endRec"]},
]
_area: {name: "line", polygon: [[0, 0], [1, 0], [1, 1], [0, 1]], controllers: ["controller"]}
voice: {initiatingAreas: [{_area, addresses: ["line"]}], addressedAreas: [_area]}`

// memory stands in for the workflows, because the race detector would take minutes to build their engine. tests/voice has the real one.
type memory struct {
	server *pttserver.Server
	mu     sync.Mutex
	recs   map[schemas.SIPURI]state.REC
}

func (m *memory) edit(group schemas.SIPURI, change func(*state.REC)) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if rec := m.recs[group]; !rec.Ended {
		change(&rec)
		m.recs[group] = rec
		m.server.Apply(rec)
	}
	return nil
}

func (m *memory) Start(_ context.Context, first state.REC) error {
	return m.edit(first.ID, func(rec *state.REC) { *rec = first })
}

func (m *memory) Change(_ context.Context, group schemas.SIPURI, change state.MembershipChange) error {
	return m.edit(group, func(rec *state.REC) { rec.Members = change.AppliedTo(rec.Members) })
}

func (m *memory) AddVoice(_ context.Context, group schemas.SIPURI, codec mcptt.Codec) error {
	return m.edit(group, func(rec *state.REC) { rec.Codec = &codec })
}

func (m *memory) End(_ context.Context, group, _ schemas.SIPURI) error {
	return m.edit(group, func(rec *state.REC) { rec.Ended = true })
}

// serve runs a domain in this process, and returns it with a way to start its users' clients.
func serve(t *testing.T) (*pttserver.Server, func(name string, alias fffis.RemoteID) *pttclient.Client) {
	dir, log := t.TempDir(), slog.New(slog.DiscardHandler)
	listen := func() net.Listener {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		t.Cleanup(func() { _ = listener.Close() })
		return listener
	}
	https, sip := listen(), listen()
	ca, err := pki.NewAuthority(dir, "ca")
	require.NoError(t, err)
	own, err := ca.Issue("domain", "domain", netip.MustParseAddr("127.0.0.1"))
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(filepath.Join(dir, "secret"), []byte("a password"), 0o600))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "a.cue"), fmt.Appendf(nil, profileText, https.Addr()), 0o600))
	profile, err := schemas.LoadDomain(filepath.Join(dir, "a.cue"))
	require.NoError(t, err)
	identity, err := idms.New(profile)
	require.NoError(t, err)
	qos, err := n5.NewKeeper(n5.Config{Log: log})
	require.NoError(t, err)
	registrar, engine, mux := mcserver.New(t.Context(), profile, identity, qos, log), &memory{recs: map[schemas.SIPURI]state.REC{}}, http.NewServeMux()
	engine.server = pttserver.New(t.Context(), pttserver.Config{Profile: profile, Registrar: registrar, Engine: engine, QoS: qos, Log: log})
	registrar.Host(engine.server)
	require.NoError(t, identity.Mount(mux))
	web := &http.Server{Handler: mux, ReadHeaderTimeout: time.Minute, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelInfo)}
	go func() { _ = web.ServeTLS(https, own.Cert, own.Key) }()
	go registrar.Serve(sip)
	return engine.server, func(name string, alias fffis.RemoteID) *pttclient.Client {
		credentials := schemas.Credentials{Username: name, Password: profile.Users[0].SIP.Password}
		client := pttclient.New(pttclient.Config{Profile: &schemas.VoiceClient{
			HomeDomain: home, Aliases: []fffis.RemoteID{alias}, MCUser: schemas.MCUser{Credentials: credentials, SIP: credentials, Scope: "openid " + idms.VoiceScope},
			Domains: []schemas.DomainAccess{{
				PLMN: home, Realm: profile.Realm, PSI: "sip:mcptt@a.example", IdentityServer: profile.IdentityServer, ClientID: "frmcs",
				CA: filepath.Join(dir, "ca.crt"), SIP: schemas.SIPServer{Address: sip.Addr().String(), Transport: schemas.SIPOverTCP},
			}},
		}})
		client.Serve(home)
		go client.Run(t.Context())
		return client
	}
}

// misbehave does anything that a train can do, and gives each step so little time that many are cut off halfway.
func misbehave(t *testing.T, train *pttclient.Client, dice *rand.Rand) {
	for range 120 {
		ctx, cancel := context.WithTimeout(t.Context(), time.Duration(1+dice.IntN(40))*time.Millisecond)
		alias := fffis.RemoteID(fmt.Sprint("driver.", dice.IntN(trains)))
		// Any of these may be refused.
		switch dice.IntN(12) {
		case 0, 1, 2:
			_ = train.MoveTo(ctx, mcptt.At(inside, []float64{inside, inside, outside}[dice.IntN(3)]))
		case 3:
			_ = train.Deactivate(ctx, alias)
		case 4, 5:
			_ = train.Activate(ctx, alias, true)
		case 6, 7:
			_, _ = train.Call(ctx, pttclient.Setup{Criteria: mcptt.Criteria{Type: mcptt.MultiTrain}.String(), Floor: true})
		case 8, 9:
			_ = train.Talk(ctx, "", make([]byte, 2*pttclient.FrameSize))
		case 10:
			_, _ = train.Leave(ctx, ""), train.Join(ctx, "")
		default:
			train.Serve("")
			_, _ = train.Await(ctx, func(s pttclient.State) bool { return s.Domain == "" })
			train.Serve(home)
		}
		cancel()
	}
}

func TestARECSettlesOnTheRightParticipantsAfterAnyChurnAndLeavesNothing(t *testing.T) {
	const patience = time.Minute
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	defer cancel()
	server, start := serve(t)
	controller := start("desk", "controller")
	group, err := controller.Call(ctx, pttclient.Setup{Criteria: mcptt.Criteria{Type: mcptt.REC, AddressedAreas: []string{"line"}}.String()})
	require.NoError(t, err)
	var clients []*pttclient.Client
	var churn sync.WaitGroup
	for i := range trains {
		train := start(fmt.Sprint(i), fffis.RemoteID(fmt.Sprint("driver.", i)))
		clients = append(clients, train)
		churn.Go(func() { misbehave(t, train, rand.New(rand.NewPCG(uint64(i), 0))) })
	}
	churn.Wait()

	// A new connection ends whatever a train has left or declined. The even ones then stand inside.
	for i, train := range clients {
		train.Serve("")
		_, err := train.Await(ctx, func(s pttclient.State) bool { return s.Domain == "" })
		require.NoError(t, err)
		train.Serve(home)
		require.NoError(t, train.Activate(ctx, fffis.RemoteID(fmt.Sprint("driver.own-", i)), false))
		require.NoError(t, train.MoveTo(ctx, mcptt.At(inside, []float64{inside, outside}[i%2])))
	}
	require.EventuallyWithT(t, func(t *assert.CollectT) {
		listed := controller.State().Call(group).Participants
		assert.Len(t, listed, 1+trains/2)
		assert.False(t, slices.ContainsFunc(listed, func(p mcptt.Participant) bool { return p.Status != mcptt.Connected }), listed)
		for i, train := range clients {
			call := train.State().Call(group)
			assert.Equal(t, [2]bool{i%2 == 0, i%2 == 0}, [2]bool{call.Alert, call.Connected}, "train %d", i)
		}
	}, patience, 10*time.Millisecond)

	require.NoError(t, controller.End(ctx, group))
	require.EventuallyWithT(t, func(t *assert.CollectT) {
		status := server.Status()
		assert.Zero(t, status.Calls+status.Legs, status)
		for _, client := range append(clients, controller) {
			assert.Empty(t, client.State().Calls)
		}
	}, patience, 10*time.Millisecond)
}
