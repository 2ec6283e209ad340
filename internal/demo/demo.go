// Package demo plays scenarios in a lab of their own, and checks each outcome.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/frmcs/frmcs/internal/lab"
)

const stepTime = time.Minute

type scenario struct {
	opening  string
	labFlags []string
	play     func(*play)
}

// Default is the scenario that runs when none is named.
const Default = "session"

var scenarios = map[string]scenario{
	Default:     {"the train powers up: Start of Operation", []string{"--domains", "1"}, playSession},
	"border":    {"the train powers up under GSM-R", []string{"--start-domain", "gsm-r"}, playBorder},
	"profile":   {"the train powers up, and registers its management's MC user", []string{"--domains", "1", "--management"}, playProfile},
	"rec":       {"the train powers up, and its domain serves voice", []string{"--domains", "1", "--voice"}, playREC},
	"multipath": {"the train powers up, finds its Multipath Gateway and registers both radios", []string{"--domains", "1"}, playMultipath},
}

// Names lists the scenarios.
func Names() []string { return slices.Sorted(maps.Keys(scenarios)) }

// play is one run. After a step has failed, the rest are skipped.
type play struct {
	ctx   context.Context
	out   io.Writer
	began time.Time
	lab   *lab.Lab
	err   error
}

// step prints a line for the work, with the detail that it returns.
func (p *play) step(title string, work func(context.Context) (detail string, err error)) {
	if p.err != nil {
		return
	}
	ctx, cancel := context.WithTimeout(p.ctx, stepTime)
	defer cancel()
	detail, err := work(ctx)
	verdict := "ok  "
	if err != nil {
		verdict, detail, p.err = "FAIL", "", fmt.Errorf("%s: %w", title, err)
	}
	if detail != "" {
		title += " (" + detail + ")"
	}
	p.say("%5.1fs  %s  %s", time.Since(p.began).Seconds(), verdict, title)
}

func (p *play) say(format string, args ...any) { _, _ = fmt.Fprintf(p.out, format+"\n", args...) }

func (p *play) sayUIs() {
	for _, name := range slices.Sorted(maps.Keys(p.lab.Gateways)) {
		p.say("              Temporal UI of %s: %s", name, p.lab.Gateways[name].UI)
	}
	for _, name := range slices.Sorted(maps.Keys(p.lab.Domains)) {
		if ui := p.lab.Domains[name].UI; ui != "" {
			p.say("              Temporal UI of %s: %s", name, ui)
		}
	}
}

// bind binds an application that has service at once.
func (p *play) bind(name, how string) (app *lab.App) {
	p.step(how, func(ctx context.Context) (_ string, err error) {
		if app, err = p.lab.Bind(ctx, name); err != nil {
			return "", err
		}
		return "fsdAVL true", app.Expect(ctx, lab.InService)
	})
	return app
}

// Run plays a scenario. With keep, the lab then stays up until ctx ends. capture, if set, names a pcap file.
// A failed run leaves its folder for its logs.
func Run(ctx context.Context, name string, keep bool, capture string, out io.Writer) error {
	s, known := scenarios[name]
	if !known {
		return fmt.Errorf("there is no scenario %q; there are %v", name, Names())
	}
	binary, err := os.Executable()
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "frmcs-demo-")
	if err != nil {
		return err
	}
	p := &play{ctx: ctx, out: out, began: time.Now()}
	var supervisor *lab.Supervisor
	p.step(s.opening, func(ctx context.Context) (_ string, err error) {
		p.lab, supervisor, err = lab.Launch(ctx, binary, dir, append([]string{"--pcap", capture}, s.labFlags...)...)
		return "", err
	})
	if p.err != nil {
		return errors.Join(p.err, os.RemoveAll(dir))
	}
	p.sayUIs()
	s.play(p)
	if keep {
		p.keep()
	}
	// The scenario has shown an orderly close where it has one, and the state is thrown away.
	_ = supervisor.End(syscall.SIGKILL)
	if p.err != nil && ctx.Err() == nil {
		return fmt.Errorf("%w\nthe logs are in %s/logs", p.err, dir)
	}
	if p.err == nil {
		p.say("The scenario passed.")
	}
	return errors.Join(p.err, removeAll(dir))
}

// keep starts the train again, because its UI ended with Close of Operation.
func (p *play) keep() {
	// After a failure the train may still be running.
	_ = p.lab.Start(p.ctx, lab.Train)
	p.say("The lab stays up in %s until Ctrl-C.", p.lab.Dir)
	p.sayUIs()
	<-p.ctx.Done()
}

// removeAll allows for nodes that are still dying, and so still writing.
func removeAll(dir string) (err error) {
	for range 20 {
		if err = os.RemoveAll(dir); err == nil {
			return nil
		}
		time.Sleep(50 * time.Millisecond)
	}
	return err
}
