package mcclient

import (
	"crypto/rand"
	"errors"
	"net/netip"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// OfferID names an INVITE that waits for its answer.
type OfferID string

// Offer is an incoming INVITE (TS 24.282 20.2.2).
type Offer struct {
	ID       OfferID               `json:"id"`
	CallID   string                `json:"callId"`
	User     UserKey               `json:"user"`
	Caller   schemas.SIPURI        `json:"caller"`
	Priority schemas.Priority      `json:"priority"`
	Remote   mcdata.Media          `json:"remote"`
	Data     mcdata.SessionRequest `json:"data"`
}

// ErrOfferGone means that the INVITE was cancelled, or lost with its connection.
var ErrOfferGone = errors.New("the caller has withdrawn the session")

type pendingOffer struct {
	Offer
	user     *user
	request  *sipnet.Request
	answered chan struct{}
}

var allow = sipnet.Header("Allow", "INVITE, ACK, CANCEL, UPDATE, BYE, NOTIFY, MESSAGE, OPTIONS")

func (c *Client) handle(u *user, r *sipnet.Request) {
	body, err := mcdata.BodyOf(r.Request)
	switch {
	case err != nil:
		r.Malformed(err.Error())
	case r.Method == sip.NOTIFY:
		u.notified(r, body)
	case r.InDialog():
		c.inDialog(u, r, body)
	case r.Method == sip.INVITE:
		c.invited(u, r, body)
	case r.Method == sip.MESSAGE:
		c.shortData(u, r, body)
	case r.Method == sip.OPTIONS:
		r.Reply(sip.StatusOK, allow)
	default:
		r.Reply(sip.StatusMethodNotAllowed, allow)
	}
}

func (c *Client) invited(u *user, r *sipnet.Request, body mcdata.Body) {
	info := body.Params()
	switch interval, _ := mcdata.SessionTimer(r.Request); {
	case body.Media == nil:
		r.Reply(sip.StatusNotAcceptableHere, sipnet.Warning("frmcs", "the SDP offer is missing"))
		return
	case interval != 0 && interval < mcdata.MinSessionInterval:
		r.Reply(statusIntervalTooSmall, sipnet.Header("Min-SE", mcdata.Seconds(mcdata.MinSessionInterval)))
		return
	}
	offer := &pendingOffer{user: u, request: r, answered: make(chan struct{}), Offer: Offer{
		ID: OfferID(rand.Text()), CallID: r.CallID().Value(), User: u.Key, Caller: info.CallingUser.SIP(),
		Priority: info.Ext.Priority, Remote: *body.Media, Data: mcdata.ParseSessionRequest(info.Ext.ApplicationData),
	}}
	c.mu.Lock()
	c.offers[offer.ID] = offer
	c.mu.Unlock()
	session, err := c.handler.Invited(c.ctx, offer.Offer)
	if err != nil {
		c.Refuse(offer.ID, sip.StatusServiceUnavailable, "the gateway cannot take the session now")
	}
	select {
	case <-offer.answered:
	case <-r.Context().Done():
		if withdrawn := c.takeOffer(offer.ID); withdrawn != nil {
			c.handler.Ended(session, offer.CallID)
		} else {
			<-offer.answered
		}
	}
}

func (c *Client) takeOffer(id OfferID) *pendingOffer {
	c.mu.Lock()
	defer c.mu.Unlock()
	offer := c.offers[id]
	delete(c.offers, id)
	return offer
}

// Refuse gives an offer a final response. The warning may be empty. An offer that is gone is no error.
func (c *Client) Refuse(id OfferID, status int, warning string) {
	offer := c.takeOffer(id)
	if offer == nil {
		return
	}
	defer close(offer.answered)
	response := offer.request.Response(status)
	if warning != "" {
		response.AppendHeader(sipnet.Warning(string(offer.user.Domain.Realm), warning))
	}
	_ = offer.request.Respond(response)
}

// Accept answers an offer with 200. Repeating it returns the same dialog.
func (c *Client) Accept(session fffis.SessionID, accepted Offer, local netip.AddrPort, answer mcdata.SessionAnswer) (Dialog, error) {
	offer := c.takeOffer(accepted.ID)
	if offer == nil {
		if _, dialog := c.callOf(session, accepted.CallID); dialog.RemoteTag != "" {
			return dialog, nil
		}
		return Dialog{}, ErrOfferGone
	}
	defer close(offer.answered)
	dialog := Dialog{User: offer.User, Local: mcdata.MediaAt(local), Remote: offer.Remote}
	response := mcdata.With(okWithTimer(offer.user, offer.request), mcdata.Body{
		Media: &dialog.Local, Info: &mcdata.Info{Ext: mcdata.InfoExt{ApplicationData: answer.Encode()}},
	})
	dialog.Dialog = sipnet.CalleeDialog(offer.request.Request, response)
	dialog.setTimer(response, mcdata.UAS)
	c.Keep(session, dialog)
	if offer.request.Respond(response) != nil {
		c.forget(c.find(dialog.key()))
		return Dialog{}, ErrOfferGone
	}
	return dialog, nil
}

// okWithTimer agrees to the session timer that the request asks for (RFC 4028 section 9).
func okWithTimer(u *user, r *sipnet.Request) *sip.Response {
	response := r.Response(sip.StatusOK, u.contact(mcdata.IPconTags), supportsTimer)
	if interval, refresher := mcdata.SessionTimer(r.Request); interval != 0 {
		if refresher == "" {
			refresher = mcdata.UAS
		}
		response.AppendHeader(sipnet.Header("Require", "timer"))
		response.AppendHeader(mcdata.SessionExpires(interval, refresher))
	}
	return response
}
