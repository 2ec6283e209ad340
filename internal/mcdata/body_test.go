package mcdata

import (
	"net/netip"
	"testing"

	"github.com/emiago/sipgo/sip"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
)

func invitation() Body {
	data := SessionRequest{AppID: `</application-data>&"`, AppIP: netip.MustParseAddr("192.0.2.1")}
	return Body{
		Media: new(MediaAt(netip.MustParseAddrPort("[2001:db8::1]:20000"))), Targets: []schemas.SIPURI{Alias("a b@c>", "a.example")},
		Info: &Info{RequestType: OneToOneIPcon, CallingUser: "sip:etcs@a.example", Ext: InfoExt{ToAlias: true, Priority: 110400, ApplicationData: data.Encode()}},
	}
}

func TestABodyComesBackAsItWasWritten(t *testing.T) {
	got, err := BodyOf(With(sip.NewRequest(sip.INVITE, sip.Uri{}), invitation()))
	require.NoError(t, err)
	require.Equal(t, invitation(), got)
	require.EqualValues(t, "sip:a%20b%40c%3E@a.example", got.Targets[0])
	require.EqualValues(t, `</application-data>&"`, ParseSessionRequest(got.Info.Ext.ApplicationData).AppID)
}

func TestSDP(t *testing.T) {
	parse := func(connection, media string) (*Media, error) {
		return parseMedia([]byte("v=0\no=- 1 3 IN IP4 192.0.2.1\ns=-\nc=IN IP4 " + connection + "\nt=0 0\n" + media))
	}
	for _, spelling := range []string{"mcdata-ipconn-s-port", "mcdata-ipconn-sport", "mcdata-ipconn"} {
		media, err := parse("192.0.2.1", "m=application 5000 udp MCDATA\na=fmtp:MCDATA "+spelling+"=6000")
		require.NoError(t, err)
		require.Equal(t, &Media{Address: netip.MustParseAddrPort("192.0.2.1:5000"), SourcePort: 6000, Version: 3}, media)
	}
	for _, bad := range [][2]string{
		{"0.0.0.0", "m=application 5000 udp MCDATA"}, {"224.0.0.1", "m=application 5000 udp MCDATA"},
		{"192.0.2.1", "m=application 0 udp MCDATA"}, {"192.0.2.1", "m=audio 5000 RTP/AVP 0"},
	} {
		_, err := parse(bad[0], bad[1])
		require.ErrorContains(t, err, "the SDP", bad)
	}
}

func TestAnErrorQuotesNoToken(t *testing.T) {
	_, err := ParseBody(infoType, []byte(`<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params><SECRET></mcdata-Params>`))
	require.EqualError(t, err, "the "+infoType+" part is malformed")
}

func FuzzAParsedBodyCanBeWrittenAgain(f *testing.F) {
	request := With(sip.NewRequest(sip.INVITE, sip.Uri{}), invitation())
	f.Add(sipnet.Value(request, "Content-Type"), request.Body())
	f.Add(sipnet.Value(request, "Content-Type"), request.Body()[:len(request.Body())/2])
	f.Add(SDPType, invitation().Media.sdp())
	f.Fuzz(func(t *testing.T, contentType string, data []byte) {
		if body, err := ParseBody(contentType, data); err == nil {
			again, err := BodyOf(With(sip.NewRequest(sip.INVITE, sip.Uri{}), body))
			require.NoError(t, err)
			require.Equal(t, body.Media, again.Media)
			require.Equal(t, body.Targets, again.Targets)
		}
	})
}

func FuzzAParsedMediaLineIsAUnicastEnd(f *testing.F) {
	f.Add(invitation().Media.sdp())
	f.Add([]byte("v=0\no=- 1 3 IN IP4 192.0.2.1\ns=-\nt=0 0\nm=application 5000 udp MCDATA\nc=IN IP6 ::ffff:0.0.0.0\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if media, err := parseMedia(data); err == nil {
			require.False(t, media.Address.Addr().IsUnspecified() || media.Address.Addr().IsMulticast() || media.SourcePort == 0, media)
			again, err := parseMedia(media.sdp())
			require.NoError(t, err)
			require.Equal(t, media, again)
		}
	})
}
