package voice

import (
	"context"
	"net"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/pttclient"
	"github.com/frmcs/frmcs/tests/rig"
)

// restart returns the exit code. meanwhile runs when all terminals have noticed that the domain is gone.
func (d *domain) restart(signal syscall.Signal, meanwhile func()) int {
	code := d.end(signal)
	for _, c := range d.terminals {
		_, err := c.Await(d.within(), func(s state) bool { return !inService(s) })
		require.NoError(d.t, err)
	}
	meanwhile()
	d.start()
	return code
}

func TestARECOutlastsTheDomainBeingKilled(t *testing.T) {
	d := up(t, `voice: recovery: "6s"`)
	controller, driver, near := d.controller("controller.west"), d.train("driver.1", station), d.train("driver.2", west)
	leaving, entering, vanishing, afar := d.train("driver.3", west), d.train("driver.4", east), d.train("driver.5", east), d.train("driver.6", east)
	over := driver.call(rec)
	controller.end(over)
	group := driver.call(rec)
	vanishing.moveTo(west)
	d.requireIn(group, controller, driver, near, leaving, vanishing)
	controller.call(criteria(mcptt.ControllerToDriver, "driver.6"))

	// Before any client is back, the workflow alone says who takes part.
	d.restart(syscall.SIGKILL, func() {
		for _, c := range d.terminals {
			c.Serve("")
		}
	})
	require.Equal(t, 1, d.status().RECs)
	require.Equal(t, 1, d.status().Calls, "other calls are not durable")
	controller.Serve(rig.Home)
	controller.until(func(s state) bool { return len(s.Call(group).Participants) == 5 })

	leaving.Move(mcptt.At(latitude, east), "")
	entering.Move(mcptt.At(latitude, west), "")
	for _, c := range []*terminal{driver, near, leaving, entering, afar} {
		c.Serve(rig.Home)
	}
	// The train that never comes back is dropped when the time for recovery is over.
	d.requireIn(group, controller, driver, near, entering)
	require.Equal(t, driver.alias, near.State().Call(group).CallerAlias)
	driver.speaksTo(group, controller, near, entering)

	require.Zero(t, d.restart(syscall.SIGTERM, func() {}))
	d.requireIn(group, controller, driver, near, entering)
	controller.speaksTo(group, driver, near, entering)
	d.requireNeverTold(group, afar)

	controller.end(group)
	d.requireOver()
	d.restart(syscall.SIGKILL, func() {})
	require.Zero(t, d.status().RECs)
	rig.Eventually(t, "no REC is left to resume", func() bool {
		left, err := os.ReadDir(filepath.Join(d.state, "recs"))
		return err == nil && len(left) == 0
	})
}

// breaking is a connection that fails at its next request, once it is armed.
type breaking struct {
	net.Conn
	armed *atomic.Bool
}

func (b breaking) Write(data []byte) (int, error) {
	if b.armed.Swap(false) {
		// The request gets through, and its answer is lost.
		defer b.Close()
	}
	return b.Conn.Write(data)
}

func TestAnEmergencyIsRaisedOnceThoughItsConnectionBreaks(t *testing.T) {
	d := up(t)
	var armed atomic.Bool
	controller, driver := d.controller("controller.west"), d.train("driver.1", station, func(config *pttclient.Config) {
		config.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, network, address)
			return breaking{conn, &armed}, err
		}
	})
	armed.Store(true)
	group := driver.call(rec)
	require.False(t, armed.Load())
	d.requireIn(group, controller, driver)
	require.Equal(t, 1, d.status().RECs)
}

func TestADamagedDatabaseIsKeptAsideAndNewRECsWork(t *testing.T) {
	d := up(t)
	controller, driver := d.controller("controller.west"), d.train("driver.1", station)
	driver.call(rec)
	d.restart(syscall.SIGKILL, func() {
		require.NoError(t, os.Remove(filepath.Join(d.state, "engine.db-wal")))
		d.write("state/engine.db", "not a database, but long enough to pass for the header of one")
	})
	require.Contains(t, d.log(), "the state is damaged")
	require.Zero(t, d.status().RECs)
	controller.until(inService)
	d.requireIn(driver.call(rec), controller, driver)
}

func TestVoiceNeedsNoStateFolder(t *testing.T) {
	rig.Parallel(t)
	d := newDomain(t, 1, railway)
	d.state = ""
	d.start()
	require.Contains(t, d.log(), "a restart ends all RECs")
	controller, driver := d.controller("controller.west"), d.train("driver.1", station)
	d.requireIn(driver.call(rec), controller, driver)
	require.Zero(t, d.end(syscall.SIGTERM))
	left, err := filepath.Glob(d.path("frmcs-domain-*"))
	require.NoError(t, err)
	require.Empty(t, left)
}

func TestADomainWithoutVoiceSaysSo(t *testing.T) {
	rig.Parallel(t)
	d := newDomain(t, 0, `roles: [{name: "controller", aliases: ["controller.*"]}]`)
	d.state = ""
	d.start()
	reasons := make(chan string, 1)
	client := pttclient.New(pttclient.Config{Profile: d.profile("desk-1"), Notify: func(event pttclient.Event) {
		select {
		case reasons <- event.Reason:
		default:
		}
	}})
	client.Serve(rig.Home)
	go client.Run(t.Context())
	require.Contains(t, <-reasons, mcptt.WarningUnsupported)
	require.NotContains(t, d.log(), "state folder")
}
