package pttserver

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

const (
	// notifyInterval gathers the changes of a call that is being set up.
	notifyInterval = 50 * time.Millisecond
	// notifySize keeps a NOTIFY well within the 64 kB of a SIP message. entrySize is an entry's markup.
	notifySize, entrySize = 32 << 10, 160
)

// subscribeParticipants tells a controller, or the initiator, who takes part (FIS 4.3.7.1.2, RFC 4575).
// The subscription lasts while the subscriber is a member.
func (s *Server) subscribeParticipants(u *user, r *sipnet.Request, inBody schemas.SIPURI) *refusal {
	ctx, m, g, refused := s.admitWatcher(u, s.groupNamed(r, inBody))
	if refused != nil {
		return refused
	}
	expires := mcdata.Forever
	if sipnet.Value(r.Request, "Expires") == "0" {
		expires = "0"
	}
	response := r.Response(sip.StatusOK, sipnet.Header("Expires", expires), r.Conn.Contact(mcdata.UserPart(g.ID), ""))
	w := &watcher{server: s, group: g, conn: r.Conn, dialog: sipnet.CalleeDialog(r.Request, response)}
	if r.Respond(response) == nil {
		go w.follow(ctx, m, expires == "0")
	}
	return nil
}

// admitWatcher ends the member's earlier subscription. The context ends with its next.
func (s *Server) admitWatcher(u *user, id schemas.SIPURI) (ctx context.Context, m *member, g *group, _ *refusal) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if g = s.groups[id]; g == nil {
		return nil, nil, nil, noSuchGroup
	}
	if m = g.member(u.id); m == nil || !s.aliases.Role(m.alias).Controller && u.id != g.Initiator.User {
		return nil, nil, nil, forbid(mcptt.WarningNoConference, "only the initiator and the controllers of a call are told its participants")
	}
	if m.unwatch != nil {
		m.unwatch()
	}
	// As a child of the server's context, it would be kept for as long as the server runs.
	ctx, m.unwatch = context.WithCancel(context.Background())
	return ctx, m, g, nil
}

type watcher struct {
	server  *Server
	group   *group
	conn    *sipnet.Conn
	dialog  sipnet.Dialog
	told    map[schemas.SIPURI]mcptt.Participant
	version uint32
}

func (w *watcher) follow(ctx context.Context, subscriber *member, once bool) {
	for ctx.Err() == nil {
		now := map[schemas.SIPURI]mcptt.Participant{}
		w.server.mu.Lock()
		for id, m := range w.group.members {
			if m.wanted {
				now[id] = mcptt.Participant{User: id, Alias: m.alias, Status: m.status()}
			}
		}
		member, changed := subscriber.wanted, w.group.changed
		w.server.mu.Unlock()
		if member && w.notify(now) != nil {
			return
		}
		if once || !member {
			_ = w.server.send(w.conn, notification(&w.dialog, w.conn, mcptt.ConferenceEvent, subscriptionEnded))
			return
		}
		select {
		case <-changed:
			time.Sleep(notifyInterval)
		case <-w.conn.Done():
			return
		case <-ctx.Done():
		}
	}
}

// notify sends what differs from the last time, in as many documents as it takes. The first of all replaces the subscriber's list.
func (w *watcher) notify(now map[schemas.SIPURI]mcptt.Participant) error {
	var entries []mcptt.ConferenceUser
	for id := range w.told {
		if _, stays := now[id]; !stays {
			entries = append(entries, mcptt.ConferenceUser{User: id, State: mcptt.Deleted})
		}
	}
	for _, id := range slices.Sorted(maps.Keys(now)) {
		if now[id] != w.told[id] {
			entries = append(entries, now[id].Entry())
		}
	}
	for w.told = now; len(entries) > 0; {
		w.version++
		document := &mcptt.Conference{Group: w.group.ID, State: mcptt.Partial, Version: w.version}
		if w.version == 1 {
			document.State = mcptt.Full
		}
		count := 0
		for size := 0; count < len(entries) && size < notifySize; count++ {
			size += 2*len(entries[count].User) + len(entries[count].Alias) + entrySize
		}
		document.Users.State, document.Users.List, entries = document.State, entries[:count], entries[count:]
		request := notification(&w.dialog, w.conn, mcptt.ConferenceEvent, subscriptionActive)
		if err := w.server.send(w.conn, mcptt.With(request, mcptt.Body{Conference: document})); err != nil {
			return err
		}
	}
	return nil
}
