package domain

import (
	"github.com/frmcs/frmcs/internal/monitor"
)

func sample(s *monitor.Samples, status status) {
	s.Gauge("domain_registered_users", "MC users that are registered.", float64(status.Registered), nil)
	s.Gauge("domain_migrated_users", "Home users that are in another domain.", float64(status.Migrated), nil)
	s.Gauge("domain_aliases", "Functional aliases that are active.", float64(status.Aliases), nil)
	s.Gauge("domain_sessions", "Sessions through the domain.", float64(status.Sessions), nil)
	s.Counter("domain_malformed_sip_messages", "SIP that was refused or dropped as broken.", status.Malformed, nil)
	if voice := status.Voice; voice != nil {
		s.Gauge("domain_voice_users", "Users that are authorised for MCPTT.", float64(voice.Users), nil)
		s.Gauge("domain_voice_located_users", "MCPTT users that have reported a location.", float64(voice.Located), nil)
		s.Gauge("domain_voice_recs", "Railway emergency communications that go on.", float64(voice.RECs), nil)
		s.Gauge("domain_voice_calls", "Voice calls, with the RECs.", float64(voice.Calls), nil)
		s.Gauge("domain_voice_participants", "Participants that are connected, over all calls.", float64(voice.Legs), nil)
	}
}
