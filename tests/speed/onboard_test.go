package speed

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

var idleTime = flag.Duration("idle", 5*time.Minute, "how long BenchmarkFootprint watches an idle train")

// upWithRadios starts the lab's usual train: two modems, and multipath over QUIC.
func upWithRadios(b *testing.B) *rig.Rig {
	return rig.UpIn(b, b.TempDir(), "--domains", "1", "--timer", "T_DEREGISTRATION_TIMER=1s")
}

// engineStart is the milliseconds from the start of the process to the end of its first workflow, on a database that exists.
func engineStart(b *testing.B) func() float64 {
	folder := b.TempDir()
	startEngine(b, folder).kill()
	return func() float64 {
		var engine *program
		defer func() { engine.kill() }()
		return timed(func() { engine = startEngine(b, folder) })
	}
}

// BenchmarkStart ends once when ETCS has service, and again when all applications have, and each dataflow has both its paths.
func BenchmarkStart(b *testing.B) {
	r := upWithRadios(b)
	var toETCS samples
	got := inTurn(engineStart(b), func() float64 {
		require.NoError(b, r.Stop(rig.Within(b), rig.Train))
		start := time.Now()
		toAll := timed(func() { r.Start(b, rig.Train) })
		users := slices.DeleteFunc(r.Logged(b, rig.Train, "MC User registered"), func(e rig.LogEntry) bool { return e.Application != "etcs" })
		toETCS = append(toETCS, milliseconds(users[len(users)-1].Time.Sub(start)))
		settle(gateways(b, r)...)
		return toAll
	})
	compare(b, "ETCS-served-ms", toETCS, "engine", got[0], atMost(3))
	compare(b, "all-served-ms", got[1], "engine", got[0], noGoal)
}

// restart kills a gateway, and returns the milliseconds from the start of its next process to a packet's round trip,
// and to the moment that it serves again.
func restart(b *testing.B, r *rig.Rig, node string, s *lab.Session) (toPacket, toService float64) {
	flow := rig.StartFlow(b, s)
	r.Kill(b, node)
	r.Desk(b, node).Close()
	var echo sync.WaitGroup
	echo.Go(func() { toPacket = timed(func() { assert.NoError(b, flow.AwaitReturn(rig.Within(b))) }) })
	toService = timed(func() {
		// The lab gives up on a start that thousands of sessions make long, and leaves the process running.
		if r.Lab.Start(b.Context(), node) != nil {
			rig.Eventually(b, node+" serves", func() bool {
				_, err := r.Desk(b, node).Status(b.Context())
				return err == nil
			})
		}
	})
	echo.Wait()
	flow.Stop()
	return toPacket, toService
}

func BenchmarkRestart(b *testing.B) {
	for _, node := range []string{rig.Train, rig.HomeGateway} {
		b.Run(node, func(b *testing.B) {
			r := upWithRadios(b)
			s := newLine(b, r, "etcs", "rbc-a").mustSetUp(b)
			got := inTurn(engineStart(b), func() float64 {
				defer func() { settle(gateways(b, r)...) }()
				toPacket, _ := restart(b, r, node, s)
				return toPacket
			})
			compare(b, "first-packet-ms", got[1], "engine", got[0], atMost(3))
		})
	}
}

// addApplications gives the train more applications like pis, each with an MC user of its own.
func addApplications(b *testing.B, r *rig.Rig, count int) {
	var applications, users strings.Builder
	for i := range count {
		name, place := fmt.Sprint("extra-", i), r.Apps["pis"]
		place.StaticID = fffis.StaticID(name)
		r.Apps[name] = place
		const login, sip = `password: "file:../secrets/pis.login"`, `password: "file:../secrets/pis.sip"`
		fmt.Fprintf(&applications, `{appCategory: %q, staticId: %[2]q, certificateName: "pis", startup: true, type: "I", mcUser: {username: %[2]q, %s, sip: {username: %[2]q, %[4]s}}},`,
			place.AppCategory, name, login, sip)
		fmt.Fprintf(&users, `{mcdataId: "sip:%[1]s@a.example", login: {username: %[1]q, %s}, sip: {username: %[1]q, %[3]s}, aliases: [%[1]q]},`, name, login, sip)
	}
	require.NoError(b, r.Stop(rig.Within(b), rig.Train))
	r.Reconfigure(b, "domain-a", "users: [", "users: ["+users.String())
	r.Reconfigure(b, rig.HomeGateway)
	r.EditProfile(b, rig.Train, "applications: [", "applications: ["+applications.String())
	r.Start(b, rig.Train)
}

// BenchmarkFootprint watches a train with 10 bound applications and 20 open sessions, and the bare engine, over the same minutes.
func BenchmarkFootprint(b *testing.B) {
	const applications, sessions = 10, 20
	r := upWithRadios(b)
	addApplications(b, r, applications-len(r.Status(b, rig.Train).Applications))
	lines := []*line{newLine(b, r, "etcs", "rbc-a"), newLine(b, r, "ato", "ato-ts"), newLine(b, r, "tcms", "tcms-ts")}
	for _, app := range r.Status(b, rig.Train).Applications {
		if app.Binding != "locallyBound" {
			r.Bind(b, string(app.StaticID))
		}
	}
	for i := range sessions {
		rig.Carries(b, lines[i%len(lines)].mustSetUp(b))
	}
	both := []process{processOf(b, r, rig.Train), startEngine(b, b.TempDir()).process()}
	// The engines' timers for the work so far run out meanwhile.
	time.Sleep(*idleTime / 4)
	defer profileProcessor(b, r, int(idleTime.Seconds()))()
	var memory, private, processor, written [2]samples
	for i, p := range both {
		processor[i], written[i] = samples{p.processorTime().Seconds()}, samples{p.bytesWritten()}
	}
	for range *rounds {
		time.Sleep(*idleTime / time.Duration(*rounds))
		for i, p := range both {
			memory[i], private[i] = append(memory[i], p.residentMiB()), append(private[i], p.field("status", "RssAnon")/1024)
		}
	}
	for i, p := range both {
		processor[i][0] = (p.processorTime().Seconds() - processor[i][0]) / idleTime.Hours()
		written[i][0] = (p.bytesWritten() - written[i][0]) / 1e6 / idleTime.Hours()
	}
	profile(b, r, "heap")()
	compare(b, "resident-MiB", memory[0], "engine", memory[1], atMost(1.4))
	compare(b, "anonymous-MiB", private[0], "engine", private[1], noGoal)
	compare(b, "processor-s/h", processor[0], "engine", processor[1], atMost(1.2))
	compare(b, "written-MB/h", written[0], "engine", written[1], atMost(1.2))
}
