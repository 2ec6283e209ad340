package cabradio

import (
	"cmp"
	"context"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/frmcs/frmcs/client"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/pttclient"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// cellTime is how long a radio that has just got a network waits for a serving cell to show which domain it is in.
const cellTime = 3 * time.Second

// radio passes the gateway's events on to the client.
type radio struct {
	home  fffis.PLMN
	link  *client.Link
	voice *pttclient.Client
	log   *slog.Logger

	mu sync.Mutex
	// domain is empty until it is known. Only the event of a transition names it.
	domain    fffis.PLMN
	available bool
	// triggers has the MCPTT trigger that each subscription stands for.
	triggers map[fffis.SubscriptionID]string
}

func (r *radio) follow(ctx context.Context) {
	for ctx.Err() == nil {
		r.followRegistration(ctx)
	}
}

// followRegistration returns when the gateway has lost the registration, and the subscriptions with it.
func (r *radio) followRegistration(ctx context.Context) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	go r.followReporting(ctx)
	for {
		notice, err := r.link.Next(ctx)
		if err != nil {
			return
		}
		if r.take(notice); notice.Rebound != nil && notice.Rebound.Fresh {
			return
		}
	}
}

func (r *radio) take(notice client.Notice) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case notice.Unbound != nil:
		r.log.Warn("the cab radio is not bound, and keeps trying", "error", notice.Unbound)
		r.available = false
	case notice.Rebound != nil && notice.Rebound.Fresh:
		r.domain = ""
		clear(r.triggers)
	case notice.TransportDomain != nil:
		r.available, r.domain = notice.TransportDomain.Available, cmp.Or(notice.TransportDomain.Domain, r.domain)
		time.AfterFunc(cellTime, r.assumeHome)
	case notice.Location != nil:
		report := notice.Location
		r.voice.Move(mcptt.Location{GNSS: report.GNSS, Cell: report.ServingCellID, Time: report.TimeStamp}, r.triggers[report.SubscriptionID])
		plmn, _, _ := strings.Cut(string(report.ServingCellID), ".")
		r.domain = cmp.Or(r.domain, fffis.PLMN(plmn))
	}
	r.serveLocked()
}

func (r *radio) serveLocked() {
	if r.available {
		r.voice.Serve(r.domain)
	} else {
		r.voice.Serve("")
	}
}

// assumeHome is for a train with no modem, and so no cell.
func (r *radio) assumeHome() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.available && r.domain == "" {
		r.domain = r.home
		r.serveLocked()
	}
}
