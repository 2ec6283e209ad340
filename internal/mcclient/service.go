package mcclient

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/sipnet"
)

const maxDocumentSize = 1 << 20

// enterService takes a user who is registered with SIP to where it can use MCData.
func (u *user) enterService(ctx context.Context, token string) error {
	if err := u.configure(ctx, token); err != nil {
		return fmt.Errorf("configuration: %w", err)
	}
	if err := u.authorise(ctx, token); err != nil {
		return fmt.Errorf("service authorisation: %w", err)
	}
	if err := u.activateAliases(ctx); err != nil {
		return fmt.Errorf("functional alias: %w", err)
	}
	return nil
}

// configure fetches the three documents of TS 24.484 4.2.2.
func (u *user) configure(ctx context.Context, token string) error {
	web, err := webClient(u.Domain, u.Path)
	if err != nil {
		return err
	}
	defer web.CloseIdleConnections()
	root := strings.TrimSuffix(u.Domain.ConfigurationServer, "/")
	// Nothing in the UE configuration bears on IP connectivity, so a server may lack it.
	_, err = fetch[struct{}](ctx, web, root+mcdata.UEConfigurationPath(u.identity, u.clientID), token)
	if err != nil && !errors.Is(err, errNoDocument) {
		return err
	}
	if _, err := fetch[mcdata.UserProfile](ctx, web, root+mcdata.UserProfilePath(u.identity), token); err != nil {
		return err
	}
	service, err := fetch[mcdata.ServiceConfiguration](ctx, web, root+mcdata.ServiceConfigurationPath, token)
	u.mu.Lock()
	defer u.mu.Unlock()
	u.resourcePriority = cmp.Or(service.Params.Namespace, mcdata.DefaultPriorityNamespace) + "." + cmp.Or(service.Params.Level, mcdata.DefaultPriorityLevel)
	return err
}

var errNoDocument = errors.New("the document was not found")

func fetch[T any](ctx context.Context, web *http.Client, url, token string) (document T, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return document, err
	}
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := web.Do(request)
	if err != nil {
		return document, err
	}
	defer response.Body.Close()
	switch response.StatusCode {
	case http.StatusOK:
		err = xml.NewDecoder(io.LimitReader(response.Body, maxDocumentSize)).Decode(&document)
	case http.StatusNotFound:
		err = errNoDocument
	default:
		err = errors.New(response.Status)
	}
	if err != nil {
		return document, fmt.Errorf("%s: %w", url, err)
	}
	return document, nil
}

// toService makes a request to the participating function, outside any dialog.
func (u *user) toService(method sip.RequestMethod, event, expires string, body mcdata.Body) *sip.Request {
	dialog := sipnet.NewDialog(string(u.identity), string(u.identity), string(u.Domain.PSI))
	return mcdata.With(dialog.Next(method, u.contact(""), sipnet.Header("P-Preferred-Service", mcdata.Service),
		sipnet.Header("Event", event), sipnet.Header("Expires", expires)), body)
}

// authorise is TS 24.282 7.2.2 and, with the primary identity, 7A.2.
func (u *user) authorise(ctx context.Context, token string) error {
	info := &mcdata.Info{AccessToken: mcdata.Text(token), ClientID: mcdata.Text(u.clientID)}
	if u.abroad() {
		info.Ext.PrimaryID = mcdata.URI(u.primary)
	}
	response, err := u.conn.Expect(ctx, u.toService(sip.PUBLISH, mcdata.SettingsEvent, mcdata.Forever, mcdata.Body{Info: info, Settings: mcdata.NewSettings(u.clientID)}))
	if err != nil {
		return err
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.etag = sipnet.Value(response, "SIP-ETag")
	return nil
}

// logOff ends the authorisation. A refusal means that it has ended already.
func (u *user) logOff(ctx context.Context) error {
	u.mu.Lock()
	etag := u.etag
	u.mu.Unlock()
	if etag == "" {
		return nil
	}
	request := u.toService(sip.PUBLISH, mcdata.SettingsEvent, "0", mcdata.Body{})
	request.AppendHeader(sipnet.Header("SIP-If-Match", etag))
	_, err := u.conn.Do(ctx, request)
	return err
}

// activateAliases is TS 24.282 22.2.1. The outcome comes in a NOTIFY, not in the answer to the PUBLISH.
func (u *user) activateAliases(ctx context.Context) error {
	if len(u.Aliases) == 0 {
		return nil
	}
	self, requestID := mcdata.URI(u.identity), rand.Text()
	subscribe := u.toService(sip.SUBSCRIBE, mcdata.PresenceEvent, mcdata.Forever, mcdata.Body{Info: &mcdata.Info{RequestURI: self, RequestType: mcdata.AliasStatus}})
	subscribe.AppendHeader(sipnet.Header("Accept", mcdata.PresenceType))
	u.mu.Lock()
	u.subscriptionID = subscribe.CallID().Value()
	u.mu.Unlock()
	publish := u.toService(sip.PUBLISH, mcdata.PresenceEvent, mcdata.Forever, mcdata.Body{
		Info: &mcdata.Info{RequestURI: self}, Presence: mcdata.NewPresence(u.identity, u.clientID, requestID, u.Aliases),
	})
	for _, request := range []*sip.Request{subscribe, publish} {
		if _, err := u.conn.Expect(ctx, request); err != nil {
			return err
		}
	}
	for {
		select {
		case notice := <-u.notices:
			var state mcdata.AliasState
			for _, entry := range notice.Tuple.Status.Aliases {
				if entry.ID == u.Aliases[0] {
					state = entry.State
				}
			}
			if state == mcdata.Activated {
				return nil
			}
			if notice.RequestID == requestID && state != mcdata.Activating {
				return fmt.Errorf("the domain does not let %s activate %s", u.identity, u.Aliases[0])
			}
		case <-u.conn.Done():
			return sipnet.ErrClosed
		case <-ctx.Done():
			return fmt.Errorf("no NOTIFY came: %w", ctx.Err())
		}
	}
}

func (u *user) notified(r *sipnet.Request, body mcdata.Body) {
	u.mu.Lock()
	subscribed := u.subscriptionID == r.CallID().Value()
	u.mu.Unlock()
	if !subscribed {
		r.Reply(sip.StatusCallTransactionDoesNotExists)
		return
	}
	if body.Presence != nil {
		select {
		case u.notices <- body.Presence:
		default:
			// Nobody waits once the user is in service.
		}
	}
	r.Reply(sip.StatusOK)
}
