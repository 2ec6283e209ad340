package pttserver

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/pion/rtp"
	"golang.org/x/time/rate"

	"github.com/frmcs/frmcs/internal/floor"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/n5"
	"github.com/frmcs/frmcs/internal/sipnet"
)

const (
	// What a participant may send each second, averaged over five. Speech in frames of 20 ms needs 50 packets.
	packetRate, floorRate = 200, 20
	// lastWords lets a talker's last packets, which come in on another socket, overtake its release.
	lastWords = 40 * time.Millisecond
)

// dialogKey includes the server's own tag, so no client can choose another's key.
type dialogKey struct{ callID, localTag string }

func keyOf(d sipnet.Dialog) dialogKey { return dialogKey{d.CallID, d.LocalTag} }

// leg is a member's dialog, speech and floor control.
type leg struct {
	group          *group
	member         *member
	conn           *sipnet.Conn
	codec          mcptt.Codec
	emergency      bool
	identity       string
	audio, control *port
	party          *floor.Party
	// settled is closed once the first INVITE has its outcome, and closed when the leg has ended.
	settled, closed chan struct{}

	// Server.mu guards the rest.
	dialog sipnet.Dialog
	media  *mcptt.Media
	needs  []n5.Need
}

// openLeg takes ports at the address by which the client has reached the domain.
func (s *Server) openLeg(g *group, m *member, conn *sipnet.Conn) (*leg, error) {
	s.mu.Lock()
	l := &leg{
		group: g, member: m, conn: conn, codec: *g.Codec, emergency: g.isREC(), identity: mcdata.UserPart(g.ID),
		settled: make(chan struct{}), closed: make(chan struct{}),
	}
	role := s.aliases.Role(m.alias)
	l.party = &floor.Party{User: m.user, Alias: m.alias, Priority: max(1, role.FloorPriority), Preemptive: role.Controller}
	s.mu.Unlock()
	client := conn.Remote().Addr().Unmap()
	viaCore := slices.Contains(s.Profile.SIPCores, client)
	var audioErr, controlErr error
	l.audio, audioErr = s.ports.open(conn.Local().Addr().Unmap(), client, viaCore)
	l.control, controlErr = s.ports.open(conn.Local().Addr().Unmap(), client, viaCore)
	if err := errors.Join(audioErr, controlErr); err != nil {
		l.audio.close()
		l.control.close()
		return nil, fmt.Errorf("open the media ports: %w", err)
	}
	l.party.Hear, l.party.Send = l.audio.send, func(message floor.Message) { l.control.send(message.Marshal()) }
	go l.audio.read(rate.NewLimiter(packetRate, 5*packetRate), l.takeAudio)
	go l.control.read(rate.NewLimiter(floorRate, 5*floorRate), l.takeControl)
	return l, nil
}

func (l *leg) takeAudio(packet []byte) {
	// RTCP on the same port has a payload type from 64 to 95 (RFC 5761), and a packet that only keeps a NAT open has no payload.
	var header rtp.Header
	if size, err := header.Unmarshal(packet); err == nil && size < len(packet) && header.Version == 2 && header.PayloadType>>5 != 2 {
		l.group.arbiter.Relay(l.party, packet)
	}
}

func (l *leg) takeControl(packet []byte) {
	if len(packet) == 0 {
		l.group.arbiter.Inform(l.party)
	}
	messages, _ := floor.Parse(packet)
	const most = 4
	for _, message := range messages[:min(most, len(messages))] {
		if message.Kind == floor.Release {
			time.Sleep(lastWords)
		}
		l.group.arbiter.Handle(l.party, message)
	}
}

func (l *leg) focus() sip.Header { return l.conn.Contact(l.identity, ";isfocus"+mcptt.Tags) }

func (l *leg) describe(queueing bool) *mcptt.Media {
	return &mcptt.Media{Audio: l.audio.local, Floor: l.control.local, Codecs: []mcptt.Codec{l.codec}, Queueing: queueing, Priority: l.party.Priority}
}

// take follows a client's SDP.
func (l *leg) take(media *mcptt.Media) {
	if l.media == nil {
		l.party.Queueing = media.Queueing
	}
	l.media = media
	l.audio.expect(media.Audio)
	l.control.expect(media.Floor)
}

// joinLocked makes a leg its member's.
func (s *Server) joinLocked(l *leg) {
	s.legs[keyOf(l.dialog)], l.member.leg, l.member.declined = l, l, false
	l.group.arbiter.Join(l.party)
	for _, p := range []*port{l.audio, l.control} {
		l.needs = append(l.needs, n5.Need{
			AppID: strconv.Itoa(int(l.group.Priority)), Priority: n5.NormalPriority, Audio: p == l.audio, UE: p.client, Peer: p.local.Addr(), PeerPort: p.local.Port(),
		})
	}
	s.QoS.Replace(nil, l.needs)
	s.changedLocked(l.group, nil)
	go func() {
		select {
		case <-l.closed:
			return
		case <-l.conn.Done():
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if l.member.leg == l {
			l.member.alerted = false
			s.dropLocked(l, !l.emergency)
		}
	}()
}

// closeLocked frees a leg, and tells nobody.
func (s *Server) closeLocked(l *leg) {
	select {
	case <-l.closed:
		return
	default:
		close(l.closed)
	}
	if l.member.leg == l {
		l.member.leg = nil
	}
	delete(s.legs, keyOf(l.dialog))
	l.audio.close()
	l.control.close()
	l.group.arbiter.Leave(l.party)
	s.QoS.Replace(l.needs, nil)
}

// dropLocked closes a leg, if there is one, that its client no longer has. Unless forGood is set, the member is invited again.
func (s *Server) dropLocked(l *leg, forGood bool) {
	if l != nil && l.member.leg == l {
		s.closeLocked(l)
		l.member.declined = forGood
		s.changedLocked(l.group, l.member)
	}
}

func (s *Server) bye(l *leg) {
	s.mu.Lock()
	request := l.dialog.Next(sip.BYE)
	s.mu.Unlock()
	// A client that misses it has lost the connection, and the call with it.
	_ = s.send(l.conn, request)
}
