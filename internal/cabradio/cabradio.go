// Package cabradio makes a voice client a tight-coupled application of the On-Board FRMCS (FIS 2.2.2, 3.2, 3.4.3).
// The gateway tells it when and where it has a network, and where the train is.
package cabradio

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/frmcs/frmcs/client"
	"github.com/frmcs/frmcs/internal/certificate"
	"github.com/frmcs/frmcs/internal/pttclient"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// closingTime bounds the deregistration. If that fails, the gateway clears the registration after a while.
const closingTime = 2 * time.Second

// Run runs a voice client until ctx ends: bound to its profile's gateway, if that has one, or else in its home domain.
// It fails only if the gateway refuses the application.
func Run(ctx context.Context, profile *schemas.VoiceClient, voice *pttclient.Client, log *slog.Logger) error {
	gateway := profile.Gateway
	if gateway == nil {
		voice.Serve(profile.HomeDomain)
		voice.Run(ctx)
		return nil
	}
	security, err := certificate.Client(gateway.Certificate, gateway.Key, gateway.CA)
	if err != nil {
		return err
	}
	waiting := time.AfterFunc(requestTime, func() { log.Warn("the gateway does not answer, and the cab radio keeps trying", "url", gateway.URL) })
	link, err := client.Connect(ctx, gateway.URL, security, fffis.RegisterData{AppCategory: "vas", StaticID: gateway.StaticID, CouplingMode: fffis.Tight})
	if waiting.Stop(); ctx.Err() != nil && link == nil {
		return nil
	}
	if err != nil {
		return fmt.Errorf("bind to %s: %w", gateway.URL, err)
	}
	r := &radio{home: profile.HomeDomain, link: link, voice: voice, log: log, triggers: map[fffis.SubscriptionID]string{}}
	go r.follow(ctx)
	// The binding outlasts the client, which needs its path to deregister.
	voice.Run(ctx)
	closing, cancel := context.WithTimeout(context.WithoutCancel(ctx), closingTime)
	defer cancel()
	_ = link.Close(closing)
	return nil
}
