package mcserver

import (
	"errors"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

// This file is migration between servers (TS 24.282 7A): a request, a response and a notification, each a MESSAGE.

func (s *Server) message(realm schemas.Realm, info mcdata.Info) error {
	dialog := sipnet.NewDialog(psi(s.profile.Realm), psi(realm), psi(realm))
	request := dialog.Next(sip.MESSAGE, sipnet.Header("P-Asserted-Service", mcdata.Service))
	_, err := s.send(party{partner: realm}, mcdata.With(request, mcdata.Body{Info: &info}))
	return err
}

func (s *Server) aboutVisitor(visitor schemas.SIPURI, kind mcdata.RequestType) error {
	primary := s.users[visitor].PrimaryID
	return s.message(primary.Realm(), mcdata.Info{
		RequestType: kind, Ext: mcdata.InfoExt{PartnerID: mcdata.URI(visitor), PrimaryID: mcdata.URI(primary)},
	})
}

// askHome has a visitor's home domain authorise the migration.
func (s *Server) askHome(visitor schemas.SIPURI) error {
	verdict := make(chan bool, 1)
	s.mu.Lock()
	s.verdicts[visitor] = verdict
	s.mu.Unlock()
	if err := s.aboutVisitor(visitor, mcdata.MigrationRequest); err != nil {
		return err
	}
	select {
	case allowed := <-verdict:
		if !allowed {
			return errors.New("the user may not migrate")
		}
		return nil
	case <-time.After(requestTimeout):
		return errors.New("no response came")
	}
}

func (s *Server) tellHomeOfDeparture(visitor schemas.SIPURI) {
	if err := s.aboutVisitor(visitor, mcdata.MigrationEnded); err != nil {
		s.log.Warn("the home domain was not told that a visitor left", "user", visitor, "error", err)
	}
}

func (s *Server) migrationMessage(from schemas.Realm, r *sipnet.Request, info mcdata.Info) {
	primary, abroad := info.Ext.PrimaryID.SIP(), info.Ext.PartnerID.SIP()
	switch {
	case info.Ext.ResponseType == mcdata.MigrationResponse && s.users[abroad].PrimaryID.Realm() == from:
		s.mu.Lock()
		if verdict := s.verdicts[abroad]; verdict != nil {
			verdict <- info.Ext.MigrationResult != nil && bool(*info.Ext.MigrationResult)
			delete(s.verdicts, abroad)
		}
		s.mu.Unlock()
		r.Reply(sip.StatusOK)
	case abroad.Realm() != from:
		s.refuse(r, sip.StatusForbidden, "partner-mcdata-id is not a user of the sender")
	case info.RequestType == mcdata.MigrationRequest:
		r.Reply(sip.StatusOK)
		s.judgeMigration(primary, abroad)
	case info.RequestType == mcdata.MigrationEnded:
		s.mu.Lock()
		// The user may have been authorised by the next partner already.
		if s.migrated[primary] == abroad {
			delete(s.migrated, primary)
		}
		s.mu.Unlock()
		s.log.Info("migration ended", "user", primary, "as", abroad)
		r.Reply(sip.StatusOK)
	default:
		r.Malformed("request-type is not one of migration")
	}
}

func (s *Server) judgeMigration(primary, abroad schemas.SIPURI) {
	user := s.users[primary]
	allowed := user.Login != nil && user.MayMigrate
	if allowed {
		s.mu.Lock()
		s.migrated[primary] = abroad
		s.mu.Unlock()
		s.log.Info("migrated", "user", primary, "as", abroad)
		// Its last position here would keep it in this domain's calls.
		s.endVoice(primary)
	}
	err := s.message(abroad.Realm(), mcdata.Info{Ext: mcdata.InfoExt{
		PartnerID: mcdata.URI(abroad), PrimaryID: mcdata.URI(primary), ResponseType: mcdata.MigrationResponse, MigrationResult: new(mcdata.Flag(allowed)),
	}})
	if err != nil {
		s.log.Warn("a partner did not take the answer on a migration", "user", primary, "error", err)
	}
}
