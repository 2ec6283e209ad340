package voice

import (
	"net"
	"net/netip"
	"testing"

	"github.com/emiago/sipgo/sip"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/idclient"
	"github.com/frmcs/frmcs/internal/idms"
	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/mcptt"
	"github.com/frmcs/frmcs/internal/pttclient"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

// bareUser is registered with SIP, and sends what a test tells it to.
type bareUser struct {
	d     *domain
	id    schemas.SIPURI
	token string
	conn  *sipnet.Conn
}

func (d *domain) bareUser(account, scope string, handle func(*sipnet.Request)) bareUser {
	profile := d.profile(account)
	access := profile.Domains[0]
	token, err := idclient.Server{Issuer: access.IdentityServer, ClientID: access.ClientID, HTTP: d.web()}.Login(d.within(), profile.MCUser.Credentials, "openid "+scope)
	require.NoError(d.t, err)
	u := bareUser{d: d, id: token.MCDataID, token: token.Access}
	u.conn, err = sipnet.Dial(d.within(), new(net.Dialer).DialContext, access.SIP, access.CA, sipnet.Options{
		Credentials: func() (string, string, error) { return account, "a password", nil }, Handle: handle,
	})
	require.NoError(d.t, err)
	d.t.Cleanup(u.conn.Close)
	require.NoError(d.t, u.do(u.request(sip.REGISTER, "mcdata", "")))
	return u
}

func (u bareUser) request(method sip.RequestMethod, service, event string) *sip.Request {
	dialog := sipnet.NewDialog(string(u.id), string(u.id), "sip:"+service+"@a.example")
	request := dialog.Next(method, u.conn.Contact("bare", ""), sipnet.Header("Expires", mcdata.Forever))
	if event != "" {
		request.AppendHeader(sipnet.Header("Event", event))
	}
	return request
}

func (u bareUser) do(request *sip.Request) error {
	_, err := u.conn.Expect(u.d.within(), request)
	return err
}

func (u bareUser) authoriseVoice() error {
	return u.do(mcptt.With(u.request(sip.PUBLISH, "mcptt", mcdata.SettingsEvent), mcptt.Body{Info: &mcptt.Info{AccessToken: mcptt.Text(u.token)}}))
}

func accept(r *sipnet.Request) { r.Reply(sip.StatusOK) }

// The reference client does neither of these, but FIS 4.3.6.2 and 4.3.6.9.3 have them.
func TestARECMayBeginWithItsInviteAndEndWithItsBye(t *testing.T) {
	d := up(t)
	train := d.train("driver.1", west)
	dispatcher := d.bareUser("desk-1", idms.VoiceScope, accept)
	require.NoError(t, dispatcher.authoriseVoice())
	presence := mcdata.NewPresence(dispatcher.id, "client", "1", []schemas.SIPURI{uri("controller.west")})
	require.NoError(t, dispatcher.do(mcptt.With(dispatcher.request(sip.PUBLISH, "mcptt", mcdata.PresenceEvent), mcptt.Body{Presence: presence})))
	socket, err := net.ListenPacket("udp", netip.AddrPortFrom(dispatcher.conn.Local().Addr(), 0).String())
	require.NoError(t, err)
	defer socket.Close()
	own := netip.MustParseAddrPort(socket.LocalAddr().String())

	invite := mcptt.With(dispatcher.request(sip.INVITE, "mcptt", ""), mcptt.Body{
		Media: &mcptt.Media{Audio: own, Floor: own, Codecs: []mcptt.Codec{pttclient.Linear}},
		Info:  &mcptt.Info{SessionType: mcptt.AdHoc, Ext: mcptt.InfoExt{Criteria: mcptt.Criteria{Type: mcptt.REC, AddressedAreas: []string{"west"}}.String()}},
	})
	response, err := dispatcher.conn.Expect(d.within(), invite)
	require.NoError(t, err)
	answer, err := mcptt.BodyOf(response)
	require.NoError(t, err)
	train.until(func(s state) bool { call := s.Call(answer.Info.Group.SIP()); return call.Alert && call.Connected })

	dialog := sipnet.CallerDialog(invite, response)
	require.NoError(t, dispatcher.do(dialog.Next(sip.BYE, mcptt.ReleaseForAll())))
	d.requireOver()
}

func TestVoiceNeedsATokenWithItsScope(t *testing.T) {
	d := up(t)
	user := d.bareUser("cab-1", idms.DataScope, accept)
	d.requireRefused(user.authoriseVoice(), 403, mcdata.WarningAuthorisation)
	alert := mcptt.Body{Info: &mcptt.Info{Ext: mcptt.InfoExt{Alert: new(true), Criteria: rec}}}
	d.requireRefused(user.do(mcptt.With(user.request(sip.MESSAGE, "mcptt", ""), alert)), 403, mcdata.WarningAuthorisation)
}
