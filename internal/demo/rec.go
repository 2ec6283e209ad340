package demo

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/pttclient"
	"github.com/frmcs/frmcs/schemas"
)

// The lab's addressed area reaches from 5.9 to 6.1 degrees east.
const lineLatitude, inside, outside = 50, 6.08, 6.3

// emergency is the cast of playREC.
type emergency struct {
	*play
	group                                       schemas.SIPURI
	driver, controller, near, approaching, afar *lab.Terminal
}

// playREC is FIS 4.3.6: a railway emergency communication from its alert to its end.
func playREC(p *play) {
	e := &emergency{play: p}
	e.driver = e.terminal("cab-radio", "the cab radio binds over OBapp, and registers through the On-Board FRMCS", 0)
	e.controller = e.terminal("controller-a", "the controller connects directly", 0)
	e.near = e.terminal("train-2", "train 2 reports from inside the section", inside)
	e.approaching = e.terminal("train-3", "train 3 reports from outside it", outside)
	e.afar = e.terminal("train-4", "train 4 reports from outside it", outside)
	p.step("the driver raises an emergency; the controller and train 2 are alerted and connected", func(ctx context.Context) (_ string, err error) {
		if e.group, err = e.driver.Call(ctx, pttclient.Setup{Criteria: mcptt.Criteria{Type: mcptt.REC}.String(), Floor: true}); err != nil {
			return "", err
		}
		return e.takingPart(ctx, e.driver, e.controller, e.near)
	})
	e.speak("they hear the driver, and trains 3 and 4 do not", e.driver, e.controller, e.near)
	p.step("the driver talks on, and the controller takes the floor", e.preempt)
	p.step("train 3 enters the section, and joins", func(ctx context.Context) (string, error) {
		return e.move(ctx, e.approaching, inside, e.driver, e.controller, e.near, e.approaching)
	})
	p.step("train 2 leaves the section, and is dropped", func(ctx context.Context) (string, error) {
		return e.move(ctx, e.near, outside, e.driver, e.controller, e.approaching)
	})
	e.speak("the driver and train 3 hear the controller, and train 2 does not", e.controller, e.driver, e.approaching)
	p.step("the controller ends the voice call and the alert", func(ctx context.Context) (string, error) {
		if err := e.controller.End(ctx, e.group); err != nil {
			return "", err
		}
		return e.takingPart(ctx)
	})
	for _, t := range e.cast() {
		if t != nil {
			t.Stop()
		}
	}
}

func (e *emergency) cast() []*lab.Terminal {
	return []*lab.Terminal{e.driver, e.controller, e.near, e.approaching, e.afar}
}

// terminal reports a longitude, unless that is zero.
func (e *emergency) terminal(name, title string, longitude float64) (t *lab.Terminal) {
	e.step(title, func(ctx context.Context) (alias string, err error) {
		if t, err = e.lab.Terminal(e.ctx, name); err != nil {
			return "", err
		}
		err = t.Until(ctx, func(s pttclient.State) bool {
			for uri := range s.Aliases {
				alias = mcdata.UserPart(uri)
			}
			return s.Domain != ""
		})
		if err == nil && longitude != 0 {
			err = t.MoveTo(ctx, mcptt.At(lineLatitude, longitude))
		}
		return "as " + alias, err
	})
	return t
}

// takingPart waits until exactly these are in the REC, by their own account and by the list that the controller is sent.
func (e *emergency) takingPart(ctx context.Context, members ...*lab.Terminal) (string, error) {
	for _, t := range e.cast() {
		member := slices.Contains(members, t)
		if err := t.Until(ctx, func(s pttclient.State) bool {
			return s.Call(e.group).Alert == member && s.Call(e.group).Connected == member
		}); err != nil {
			return "", err
		}
	}
	var listed []string
	err := e.controller.Until(ctx, func(s pttclient.State) bool {
		participants := s.Call(e.group).Participants
		listed = nil
		for _, participant := range participants {
			if participant.Status == mcptt.Connected {
				listed = append(listed, mcdata.UserPart(participant.Alias))
			}
		}
		return len(listed) == len(members) && len(participants) == len(members)
	})
	if len(members) == 0 {
		return "", err
	}
	return fmt.Sprintf("the controller sees %v", listed), err
}

func (e *emergency) move(ctx context.Context, train *lab.Terminal, longitude float64, members ...*lab.Terminal) (string, error) {
	if err := train.MoveTo(ctx, mcptt.At(lineLatitude, longitude)); err != nil {
		return "", err
	}
	return e.takingPart(ctx, members...)
}

func (e *emergency) speak(title string, talker *lab.Terminal, listeners ...*lab.Terminal) {
	e.step(title, func(ctx context.Context) (string, error) {
		speech := lab.Tone(440, time.Second)
		err := talker.Talk(ctx, e.group, speech)
		for _, t := range e.cast() {
			if err == nil && slices.Contains(listeners, t) {
				err = t.Hears(ctx, speech)
			} else if err == nil {
				err = t.Hears(ctx, nil)
			}
		}
		return "1 s of speech, the same octet for octet", err
	})
}

func (e *emergency) preempt(ctx context.Context) (string, error) {
	cutOff, err := e.driver.HoldFloor(ctx, e.group, lab.Tone(440, 20*time.Second))
	if err != nil {
		return "", err
	}
	order := lab.Tone(880, time.Second/2)
	if err := e.controller.Talk(ctx, e.group, order); err != nil {
		return "", err
	}
	revoked := <-cutOff
	if !errors.Is(revoked, pttclient.ErrRevoked) {
		return "", errors.Join(errors.New("the driver did not lose the floor"), revoked)
	}
	driversWords, err := e.near.HearsAtLast(ctx, order)
	if err != nil {
		return "", err
	}
	return revoked.Error(), errors.Join(e.controller.Hears(ctx, driversWords), e.driver.Hears(ctx, order))
}
