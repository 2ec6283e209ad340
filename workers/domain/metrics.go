package domain

import (
	"github.com/frmcs/frmcs/internal/mcserver"
	"github.com/frmcs/frmcs/internal/monitor"
)

func sample(s *monitor.Samples, status mcserver.Status) {
	s.Gauge("domain_registered_users", "MC users that are registered.", float64(status.Registered), nil)
	s.Gauge("domain_migrated_users", "Home users that are in another domain.", float64(status.Migrated), nil)
	s.Gauge("domain_aliases", "Functional aliases that are active.", float64(status.Aliases), nil)
	s.Gauge("domain_sessions", "Sessions through the domain.", float64(status.Sessions), nil)
	s.Counter("domain_malformed_sip_messages", "SIP that was refused or dropped as broken.", status.Malformed, nil)
}
