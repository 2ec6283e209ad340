package mcclient

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const (
	statusMultipleChoices  = 300
	statusIntervalTooSmall = 422
)

// ErrNotRegistered means that the user has no connection to its domain.
var ErrNotRegistered = errors.New("the MC user is not registered")

// Invitation asks for IP connectivity.
type Invitation struct {
	Session  fffis.SessionID
	User     UserKey
	Target   schemas.SIPURI
	ToAlias  bool
	Priority schemas.Priority
	Local    netip.AddrPort
	Data     mcdata.SessionRequest
	Interval time.Duration
}

// SignallingAddress is the address that a user's SIP leaves from. Offers have its IP version.
func (c *Client) SignallingAddress(key UserKey) (netip.Addr, error) {
	if u := c.user(key); u != nil {
		return u.conn.Local().Addr(), nil
	}
	return netip.Addr{}, ErrNotRegistered
}

// Invite sets up a session (TS 24.282 20.2.1). A final refusal is a *sipnet.Refusal. Ending ctx sends CANCEL.
func (c *Client) Invite(ctx context.Context, invitation Invitation) (Dialog, mcdata.SessionAnswer, error) {
	u := c.user(invitation.User)
	if u == nil {
		return Dialog{}, mcdata.SessionAnswer{}, ErrNotRegistered
	}
	ext := mcdata.InfoExt{ToAlias: invitation.ToAlias, Priority: invitation.Priority, ApplicationData: invitation.Data.Encode()}
	if len(u.Aliases) > 0 {
		ext.CallerAlias = mcdata.URI(u.Aliases[0])
	}
	// Each of the two detours is taken at most once.
	for lengthened := false; ; {
		dialog, response, err := c.attempt(ctx, u, invitation, ext)
		if err != nil {
			return Dialog{}, mcdata.SessionAnswer{}, err
		}
		body, _ := mcdata.BodyOf(response)
		least, _ := mcdata.ParseSeconds(sipnet.Value(response, "Min-SE"))
		switch holder := body.Params().RequestURI; {
		case response.IsSuccess():
			answer, err := mcdata.ParseSessionAnswer(body.Params().Ext.ApplicationData)
			if body.Media == nil {
				err = errors.New("the answer's SDP is missing or malformed")
			}
			if err != nil {
				c.hangUp(context.WithoutCancel(ctx), c.find(dialog.key()), mcdata.UserEndsCall)
			}
			return dialog, answer, err
		case response.StatusCode == statusMultipleChoices && ext.ToAlias && holder != "":
			ext.ToAlias, ext.CalledAlias, invitation.Target = false, mcdata.URI(invitation.Target), holder.SIP()
		case response.StatusCode == statusIntervalTooSmall && !lengthened && least > invitation.Interval:
			lengthened, invitation.Interval = true, least
		default:
			return Dialog{}, mcdata.SessionAnswer{}, sipnet.RefusalOf(response)
		}
	}
}

// attempt sends one INVITE. The call is listed first, because the peer's BYE may overtake the handling of its 200.
func (c *Client) attempt(ctx context.Context, u *user, invitation Invitation, ext mcdata.InfoExt) (Dialog, *sip.Response, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	dialog := Dialog{Dialog: sipnet.NewDialog(string(u.identity), string(u.Domain.PSI), string(u.Domain.PSI)), User: u.Key, Local: mcdata.MediaAt(invitation.Local)}
	u.mu.Lock()
	headers := append(mcdata.AcceptIPcon(), u.contact(mcdata.IPconTags), sipnet.Header("P-Preferred-Service", mcdata.IPconService),
		sipnet.Header("Resource-Priority", u.resourcePriority), supportsTimer, mcdata.SessionExpires(invitation.Interval, mcdata.UAC))
	u.mu.Unlock()
	request := mcdata.With(dialog.Next(sip.INVITE, headers...), mcdata.Body{
		Media: &dialog.Local, Targets: []schemas.SIPURI{invitation.Target},
		Info: &mcdata.Info{RequestType: mcdata.OneToOneIPcon, ClientID: mcdata.Text(u.clientID), Ext: ext},
	})
	k := c.add(invitation.Session, dialog, cancel)
	defer close(k.settled)
	response, err := u.conn.Do(ctx, request)
	if err != nil || !response.IsSuccess() {
		c.forget(k)
		return dialog, response, err
	}
	dialog.Dialog = sipnet.CallerDialog(request, response)
	dialog.setTimer(response, mcdata.UAC)
	if body, _ := mcdata.BodyOf(response); body.Media != nil {
		dialog.Remote = *body.Media
	}
	if !c.establish(k, dialog) {
		// HangUp crossed the 200.
		c.bye(context.WithoutCancel(ctx), dialog, mcdata.UserEndsCall)
		return dialog, nil, fmt.Errorf("INVITE: %w", context.Canceled)
	}
	return dialog, response, nil
}

var supportsTimer = sipnet.Header("Supported", "timer")
