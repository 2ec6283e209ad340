package demo

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const packetInterval = 5 * time.Millisecond

// link is a session with numbered packets on it.
type link struct {
	*lab.Session
	flow *lab.Flow
}

// playBorder takes ETCS from RBC to RBC (FIS 4.1.6.3), while TCMS keeps one session to its home.
func playBorder(p *play) {
	rbcs := map[fffis.PLMN]*lab.App{
		"001-01": p.bind("rbc-a", "the home RBC binds"),
		"001-02": p.bind("rbc-b", "the RBC of 001-02 binds"),
		"001-03": p.bind("rbc-c", "the RBC of 001-03 binds"),
	}
	depot := p.bind("tcms-ts", "the TCMS ground system binds at home")
	var etcs, tcms *lab.App
	p.step("ETCS and TCMS bind, and have no service yet", func(ctx context.Context) (_ string, err error) {
		if etcs, err = p.lab.Bind(ctx, "etcs"); err == nil {
			tcms, err = p.lab.Bind(ctx, "tcms")
		}
		return "", err
	})
	p.cross("the train leaves GSM-R for its home domain", "001-01", etcs)
	p.step("TCMS has service", func(ctx context.Context) (string, error) { return "", tcms.Expect(ctx, lab.InService) })
	diagnostics := p.connect("TCMS opens its session", tcms, depot)
	movementAuthority := p.connect("ETCS connects to the home RBC", etcs, rbcs["001-01"])

	for _, plmn := range []fffis.PLMN{"001-02", "001-03", "001-01"} {
		p.cross("the train crosses into "+string(plmn), plmn, etcs)
		next := p.connect("ETCS connects to the RBC of "+string(plmn)+" under its other MC ID", etcs, rbcs[plmn])
		p.disconnect("ETCS closes the session to the RBC before", movementAuthority)
		movementAuthority = next
	}
	p.disconnect("ETCS closes its last session", movementAuthority)
	p.disconnect("TCMS closes the one session that it had all the way", diagnostics)
	p.closeOperation(etcs)
}

func (p *play) cross(title string, plmn fffis.PLMN, etcs *lab.App) {
	p.step(title, func(ctx context.Context) (string, error) {
		transition, err := p.lab.Cross(ctx, plmn)
		if err != nil {
			return "", err
		}
		return "fsdAVL true, nwTransition true", errors.Join(etcs.Expect(ctx, lab.InTargetDomain), p.lab.Await(ctx, transition))
	})
}

func (p *play) connect(title string, caller, callee *lab.App) (l link) {
	p.step(title, func(ctx context.Context) (_ string, err error) {
		if l.Session, err = caller.Call(ctx, callee, caller.Place.IPv6, callee.Place.IPv6); err == nil {
			l.flow, err = l.StartFlow(ctx, packetInterval)
		}
		return "", err
	})
	return l
}

func (p *play) disconnect(title string, l link) {
	p.step(title, func(ctx context.Context) (string, error) {
		tally := l.flow.Stop()
		return fmt.Sprintf("%d packets, %d lost", tally.Sent, tally.Lost), errors.Join(tally.Err(), l.Close(ctx))
	})
}
