package monitor

import (
	"context"
	"strings"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// tellSystemd counts a standby as started, or its unit would time out. Outside systemd it does nothing.
func (m *Monitor) tellSystemd(health Health) {
	// A line break would start another assignment.
	message := "STATUS=" + strings.Join(strings.Fields(string(health.Phase)+" "+health.Detail), " ")
	switch health.Phase {
	case Serving, Standby, NoCluster:
		message += "\n" + daemon.SdNotifyReady
	case Closing:
		message += "\n" + daemon.SdNotifyStopping
	}
	if _, err := daemon.SdNotify(false, message); err != nil {
		m.log.Warn("systemd was not told of the state", "error", err)
	}
}

// feedWatchdog goes silent while the role is broken. systemd then restarts it, and it resumes as after any crash.
func (m *Monitor) feedWatchdog(ctx context.Context) {
	limit, err := daemon.SdWatchdogEnabled(false)
	if err != nil || limit == 0 {
		return
	}
	ticks := time.NewTicker(limit / 6)
	defer ticks.Stop()
	for {
		err := m.probe(ctx)
		if err == nil {
			_, err = daemon.SdNotify(false, daemon.SdNotifyWatchdog)
		}
		if err != nil && ctx.Err() == nil {
			m.log.Error("the watchdog was not fed", "error", err)
		}
		select {
		case <-ticks.C:
		case <-ctx.Done():
			return
		}
	}
}
