package mpserver

import (
	"crypto/rand"
	"encoding/json"
	"maps"
	"net/http"
	"slices"

	"github.com/frmcs/frmcs/internal/n5"
	"github.com/frmcs/frmcs/schemas"
)

// This file is the N5 proxy of 5.3.4. To the Service Domain the gateway is the PCF of its dataflows' addresses.

const maxSessions = 16384

// needs repeats each request for every radio that may carry its dataflow. A tunnel has no QoS control (table 5.3.7.3-1).
func (r *record) needs() (needs []n5.Need) {
	for _, id := range slices.Sorted(maps.Keys(r.Sessions)) {
		asked := r.Sessions[id]
		granted, _ := r.dataflowAt(asked.UE)
		for _, module := range r.Modules {
			if granted.Protocol != schemas.ProtocolTunnel && module.FRMCS && module.Address.IsValid() {
				needs = append(needs, n5.Need{
					AppID: asked.AppID, Priority: asked.Priority, UE: module.Address, TCP: granted.Protocol == schemas.ProtocolMPTCP, PeerPort: granted.Port,
				})
			}
		}
	}
	return needs
}

func (s *Server) createSession(w http.ResponseWriter, r *http.Request) error {
	body, err := bodyOf(w, r)
	if err != nil {
		return err
	}
	var request n5.AppSessionContext
	var need n5.Need
	if err = json.Unmarshal(body, &request); err == nil {
		need, err = request.Need()
	}
	if err != nil {
		return refuse(http.StatusBadRequest, "%v", err)
	}
	h := s.handlerAt(need.UE)
	if h == nil {
		return &problem{http.StatusInternalServerError, "no dataflow has the UE's address", n5.NoSuchUE}
	}
	id := rand.Text()
	err = s.change(h.client, func(draft *record) error {
		if len(draft.Sessions) >= maxSessions {
			return refuse(http.StatusForbidden, "the client has %d application sessions already", maxSessions)
		}
		draft.Sessions[id] = need
		return nil
	})
	if err != nil {
		return err
	}
	w.Header().Set("Location", "https://"+r.Host+n5.SessionsPath+"/"+id)
	return reply(w, http.StatusCreated, request)
}

func (s *Server) deleteSession(w http.ResponseWriter, r *http.Request) error {
	id := r.PathValue("id")
	s.changing.Lock()
	defer s.changing.Unlock()
	for name, c := range s.clients {
		if _, found := c.Sessions[id]; found {
			draft := s.draftLocked(name)
			delete(draft.Sessions, id)
			return noContent(w, s.commitLocked(draft))
		}
	}
	return refuse(http.StatusNotFound, "there is no such application session")
}
