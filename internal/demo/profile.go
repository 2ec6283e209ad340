package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/frmcs/frmcs/internal/envelope"
	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/internal/operator"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// playProfile is FSOMR: a new profile reaches a running train, and two that must not be taken do too.
func playProfile(p *play) {
	rbc := p.bind("rbc-a", "the RBC binds over TSapp")
	etcs := p.bind("etcs", "ETCS binds over OBapp")
	ato := p.bind("ato", "ATO binds over OBapp")
	var session *lab.Session
	var stream *lab.Stream
	p.step("ETCS opens a session, and a TCP connection in it", func(ctx context.Context) (_ string, err error) {
		if session, err = etcs.Call(ctx, rbc, etcs.Place.IPv6, rbc.Place.IPv6); err == nil {
			stream, err = session.Connect(ctx)
		}
		return "", err
	})
	var path string
	var signed envelope.Signed
	p.step("the depot signs revision 1, which takes ATO's right to open sessions", func(context.Context) (_ string, err error) {
		path, signed, err = p.lab.Revise(lab.Train, 1, `staticId:    "ato"`, `staticId: "ato", outgoingSessions: false`)
		return "", err
	})
	p.push("the trackside announces it by SDS; the train fetches, checks and applies it", signed, operator.Applied)
	p.step("ATO asks for a session, and is refused", func(ctx context.Context) (string, error) {
		_, err := ato.RequestSession(ctx, ato.Request(p.lab.Apps["ato-ts"].RemoteID, ato.Place.IPv6))
		if refusal, ok := errors.AsType[*fffis.Refusal](err); ok && refusal.Status == http.StatusForbidden {
			return refusal.Detail, nil
		}
		return "", cmp.Or(err, errors.New("the request was taken"))
	})
	p.push("the same profile comes again", signed, operator.Refused)
	p.step("someone signs it with an application's key", func(context.Context) (_ string, err error) {
		signed, err = lab.Sign(path, ato.Place.Key)
		return "", err
	})
	p.push("that one reaches the train", signed, operator.Refused)
	p.step("ETCS's TCP connection has gone on throughout", func(ctx context.Context) (string, error) {
		return "", errors.Join(stream.Echo(ctx, payloadSize), stream.Close(), session.Close(ctx))
	})
}

func (p *play) push(title string, signed envelope.Signed, want operator.ProfileResult) {
	p.step(title, func(ctx context.Context) (string, error) {
		outcome, err := p.lab.PushToTrain(ctx, signed)
		detail := strings.TrimSuffix(fmt.Sprintf("%s: %s", outcome.Result, outcome.Reason), ": ")
		if err == nil && outcome.Result != want {
			err = errors.New(detail)
		}
		return detail, err
	})
}
