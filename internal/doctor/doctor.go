// Package doctor checks that a host has what a role needs, and says how to fix what it lacks.
package doctor

import (
	"context"
	"fmt"
	"net"
	"time"
)

// Verdict is how a check came out. A role starts in spite of a Warn.
type Verdict string

// The verdicts.
const (
	OK   Verdict = "ok"
	Warn Verdict = "warn"
	Fail Verdict = "fail"
)

// Finding is the outcome of one check. All but an OK have a fix.
type Finding struct {
	Check   string  `json:"check"`
	Verdict Verdict `json:"verdict"`
	Detail  string  `json:"detail"`
	Fix     string  `json:"fix,omitempty"`
}

type visit struct {
	needs
	// running is set if the role's TUN device exists. Its ports are then taken, and its modems not to be disturbed.
	running  bool
	findings []Finding
}

func (v *visit) ok(check, format string, args ...any) {
	v.findings = append(v.findings, Finding{check, OK, fmt.Sprintf(format, args...), ""})
}

func (v *visit) report(verdict Verdict, check, fix, format string, args ...any) {
	v.findings = append(v.findings, Finding{check, verdict, fmt.Sprintf(format, args...), fix})
}

// Examine checks the host for a profile or, without one, for any gateway. It changes nothing on the host.
func Examine(ctx context.Context, profilePath string) []Finding {
	v := &visit{needs: needs{tun: true}}
	if profilePath != "" {
		if kind, err := v.read(profilePath); err != nil {
			v.report(Fail, "profile", "correct it; `frmcsctl profile vet` lists each fault", "%v", err)
		} else {
			v.ok("profile", "%s is a valid %s profile", profilePath, kind)
		}
	}
	if _, err := net.InterfaceByName(v.device); err == nil {
		v.running = true
	}
	v.checkKernel()
	v.checkClock(time.Now())
	v.checkInterfaces()
	v.checkPorts()
	v.checkCertificates(time.Now())
	v.checkSecrets()
	v.checkModems(ctx)
	return v.findings
}
