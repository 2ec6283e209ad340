package mcserver

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/secret"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

const redialInterval = time.Second

// link is the connection that carries this domain's requests to a partner. The partner has its own, the other way.
type link struct {
	partner schemas.Partner
	// turn guards conn. It is a channel so that a wait for it can be cancelled.
	turn chan struct{}
	conn *sipnet.Conn
	// sharing keeps the PUBLISH requests for aliases in order.
	sharing sync.Mutex
}

func newLink(partner schemas.Partner) *link {
	return &link{partner: partner, turn: make(chan struct{}, 1)}
}

func (s *Server) connect(ctx context.Context, l *link) (*sipnet.Conn, error) {
	select {
	case l.turn <- struct{}{}:
		defer func() { <-l.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if l.conn != nil && !l.conn.Closed() {
		return l.conn, nil
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	options := s.options(newPeer())
	options.Credentials = func() (string, string, error) {
		password, err := secret.Read(l.partner.Secret)
		return string(s.profile.Realm), password, err
	}
	dialer := net.Dialer{KeepAliveConfig: sipnet.KeepAlive}
	dialer.SetMultipathTCP(false)
	conn, err := sipnet.Dial(ctx, dialer.DialContext, l.partner.SIP, l.partner.CA, options)
	if err != nil {
		return nil, err
	}
	self := psi(s.profile.Realm)
	dialog := sipnet.NewDialog(self, self, "sip:"+string(l.partner.Realm))
	if _, err := conn.Expect(ctx, dialog.Next(sip.REGISTER, conn.Contact("mcdata", ""))); err != nil {
		conn.Close()
		return nil, err
	}
	l.conn = conn
	return conn, nil
}

// keepLink holds a link open, and tells a partner that may have restarted all that it should know.
func (s *Server) keepLink(l *link) {
	for complained := false; s.ctx.Err() == nil; {
		conn, err := s.connect(s.ctx, l)
		if err == nil {
			complained = false
			s.log.Info("connected to a partner", "realm", l.partner.Realm)
			stop := context.AfterFunc(s.ctx, conn.Close)
			s.catchUp(l)
			<-conn.Done()
			stop()
		} else if !complained {
			complained = true
			s.log.Warn("a partner cannot be reached", "realm", l.partner.Realm, "error", err)
		}
		select {
		case <-time.After(redialInterval):
		case <-s.ctx.Done():
		}
	}
}

func (s *Server) catchUp(l *link) {
	realm := l.partner.Realm
	for _, user := range s.profile.Users {
		s.mu.Lock()
		b := s.servedLocked(user.MCDataID)
		shares := b != nil && len(aliasesIn(b, realm)) > 0
		s.mu.Unlock()
		if shares {
			s.shareAliases(l, user.MCDataID)
		}
		if b != nil && user.PrimaryID.Realm() == realm {
			// The visitor is served either way; this only restores the home domain's routing.
			_ = s.aboutVisitor(user.MCDataID, mcdata.MigrationRequest)
		}
	}
	s.probe(party{partner: realm})
}
