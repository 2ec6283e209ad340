package mcclient

import (
	"context"
	"errors"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

// ShortData is an SDS that has come. The domain vouches for Sender and Alias.
type ShortData struct {
	mcdata.SDS
	User          UserKey
	Sender, Alias schemas.SIPURI
}

// Recipient is whom an SDS goes to.
type Recipient struct {
	URI     schemas.SIPURI `json:"uri"`
	IsAlias bool           `json:"isAlias,omitempty"`
}

// Send is standalone SDS (TS 24.282 9.2.2.2.1), or its notification (12.2.1.1). A final refusal is a *sipnet.Refusal.
func (c *Client) Send(ctx context.Context, key UserKey, to Recipient, message mcdata.SDS) error {
	u := c.user(key)
	if u == nil {
		return ErrNotRegistered
	}
	body := mcdata.Body{Info: &mcdata.Info{RequestType: mcdata.OneToOneSDS, ClientID: mcdata.Text(u.clientID)}}
	if len(u.Aliases) > 0 {
		body.Info.Ext.CallerAlias = mcdata.URI(u.Aliases[0])
	}
	body.Signalling, body.Payload = message.Encode(time.Now())
	for {
		body.Targets, body.Info.Ext.ToAlias = []schemas.SIPURI{to.URI}, to.IsAlias
		dialog := sipnet.NewDialog(string(u.identity), string(u.Domain.PSI), string(u.Domain.PSI))
		response, err := u.conn.Do(ctx, mcdata.With(dialog.Next(sip.MESSAGE, append(mcdata.AcceptSDS(), sipnet.Header("P-Preferred-Service", mcdata.SDSService))...), body))
		if err != nil || response.IsSuccess() {
			return err
		}
		redirect, _ := mcdata.BodyOf(response)
		holder := redirect.Params().RequestURI.SIP()
		if response.StatusCode != statusMultipleChoices || !to.IsAlias || holder == "" {
			return sipnet.RefusalOf(response)
		}
		body.Info.Ext.CalledAlias, to = mcdata.URI(to.URI), Recipient{URI: holder}
	}
}

func (c *Client) shortData(u *user, r *sipnet.Request, body mcdata.Body) {
	message, err := mcdata.ParseSDS(body.Signalling, body.Payload)
	if err == nil {
		info := body.Params()
		err = c.handler.Received(r.Context(), ShortData{SDS: message, User: u.Key, Sender: info.CallingUser.SIP(), Alias: info.Ext.CallerAlias.SIP()})
	}
	if err == nil {
		r.Reply(sip.StatusOK)
		return
	}
	refusal, ok := errors.AsType[*sipnet.Refusal](err)
	if !ok {
		refusal = &sipnet.Refusal{Status: sip.StatusNotAcceptableHere, Warning: err.Error()}
	}
	r.Reply(refusal.Status, sipnet.Warning(string(u.Domain.Realm), refusal.Warning))
}
