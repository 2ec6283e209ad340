package mcserver

import (
	"crypto/rand"
	"crypto/subtle"
	"slices"
	"sync"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/secret"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

const (
	digestAlgorithm = "SHA-256"
	maxOpenNonces   = 64
)

// peer is what one connection has proved with Digest. Later requests on it are trusted (TS 33.203 annex O).
type peer struct {
	// core is set for a SIP core, which has proved it by its address.
	core bool

	mu      sync.Mutex
	parties map[party]bool
	partner schemas.Realm
	nonces  []string
}

func newPeer() *peer { return &peer{parties: map[party]bool{}} }

func (p *peer) admit(who party) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.parties[who] = true
	if who.partner != "" {
		p.partner = who.partner
	}
}

func (p *peer) is(who party) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.parties[who] || p.core && who.user != ""
}

func (p *peer) anonymous() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.parties) == 0 && !p.core
}

func (p *peer) sender(r *sipnet.Request) (party, bool) {
	if p.core {
		return assertedUser(r)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.partner != "" {
		return party{partner: p.partner}, true
	}
	from := party{user: mcdata.Identity(r.From().Address)}
	return from, p.parties[from]
}

func (p *peer) challenge(realm schemas.Realm) sip.Header {
	p.mu.Lock()
	defer p.mu.Unlock()
	nonce := rand.Text()
	p.nonces = append(p.nonces[max(0, len(p.nonces)-maxOpenNonces+1):], nonce)
	challenge := digest.Challenge{Realm: string(realm), Nonce: nonce, Algorithm: digestAlgorithm, QOP: []string{"auth"}}
	return sipnet.Header("WWW-Authenticate", challenge.String())
}

// answerTo finds a request's credentials, if they use an open nonce. A nonce is good once, so nothing can be replayed.
func (p *peer) answerTo(r *sipnet.Request) *digest.Credentials {
	answer, err := digest.ParseCredentials(sipnet.Value(r.Request, "Authorization"))
	p.mu.Lock()
	defer p.mu.Unlock()
	if err != nil || !slices.Contains(p.nonces, answer.Nonce) {
		return nil
	}
	p.nonces = slices.DeleteFunc(p.nonces, func(nonce string) bool { return nonce == answer.Nonce })
	return answer
}

func proves(answer *digest.Credentials, want schemas.Credentials, realm schemas.Realm) bool {
	password, err := secret.Read(want.Password)
	if err != nil {
		return false
	}
	right, err := digest.Digest(
		&digest.Challenge{Realm: string(realm), Nonce: answer.Nonce, Algorithm: digestAlgorithm, QOP: []string{"auth"}},
		digest.Options{Method: string(sip.REGISTER), URI: answer.URI, Username: want.Username, Password: password, Count: answer.Nc, Cnonce: answer.Cnonce})
	return err == nil && subtle.ConstantTimeCompare([]byte(right.Response), []byte(answer.Response)) == 1
}
