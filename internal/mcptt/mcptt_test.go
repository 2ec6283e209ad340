package mcptt

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/mcdata"
	"github.com/frmcs/frmcs/internal/sipnet"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

func TestCriteriaAreReadInEachSpellingOfTheFIS(t *testing.T) {
	want := Criteria{Type: REC, AddressedAreas: []string{"a", "b"}}
	for _, text := range []string{
		want.String(),
		`FRMCS_CallType="FRMCS_CT_REC", FRMCS_Use AdressedArea="True", FRMCS_ListOfAdressedArea="a; b;"`,
		`FRMCS_Use_AddressedArea=true,FRMCS_ListOfAddressedArea=a;b,FRMCS_CallType=FRMCS_CT_REC`,
		"\n FRMCS_CallType = \"FRMCS_CT_REC\" ,\n FRMCS_ListOfAddressedArea=\"a;b\", FRMCS_UseInitiatingArea=\"False\", FRMCS_ListOfInitaitingArea=\"c\"\n",
	} {
		got, err := ParseCriteria(text)
		require.NoError(t, err, text)
		require.Equal(t, want, got, text)
	}
	got, err := ParseCriteria(`FRMCS_CallType="FRMCS_CT_CONTROLLER2CONTROLLER", FRMCS_TargetParticipantUserId="sip:a@b"`)
	require.NoError(t, err)
	require.Equal(t, Criteria{Type: ControllerToController, Users: []string{"sip:a@b"}}, got)

	for text, cause := range map[string]string{
		want.String() + `,FRMCS_UseInitiatorLocation="maybe"`:                 "must be True or False",
		want.String() + `,FRMCS_CallType="FRMCS_CT_MULTITRAIN_NORMAL"`:        "is not the only one",
		`FRMCS_CallType="FRMCS_CT_REC",FRMCS_UseInitiatorLocation="False"`:    "rule the caller's location out",
		`FRMCS_CallType="FRMCS_CT_REC",FRMCS_AdressedAreaPolygon="1;2;3"`:     "is not known",
		`FRMCS_ListOfAdressedArea="` + strings.Repeat("a", MaxCriteria) + `"`: "longer than",
	} {
		_, err := ParseCriteria(text)
		require.ErrorContains(t, err, cause)
	}
}

func request(body Body) *sip.Request {
	dialog := sipnet.NewDialog("sip:a@b", "sip:a@b", "sip:a@b")
	return With(dialog.Next(sip.INVITE), body)
}

func everything() Body {
	position := &fffis.GNSSInformation{Longitude: -110655, Latitude: -4552618, HorizontalAccuracy: 7, Speed: 160, Direction: 270, SpeedAccuracy: 2}
	return Body{
		Media: &Media{
			Audio: netip.MustParseAddrPort("[fd00::1]:4000"), Floor: netip.MustParseAddrPort("[fd00::1]:4002"), Queueing: true, Priority: 5, ImplicitRequest: true,
			Codecs: []Codec{{104, "AMR-WB/16000", "octet-align=1"}, {PayloadType: 8}},
		},
		Info:     &Info{SessionType: AdHoc, Group: "sip:mcptt-1@b", Ext: InfoExt{Criteria: `a="<&>"`, Priority: EmergencyPriority, Alert: new(false), CallerAlias: "sip:driver@b"}},
		Targets:  []schemas.SIPURI{"sip:c@b"},
		Location: &LocationInfo{Report: &LocationReport{Location: Location{position, "001-01.00000001A", time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)}, Trigger: CellTrigger}},
	}
}

func TestABodyComesBackAsItWasWritten(t *testing.T) {
	message := request(everything())
	got, err := BodyOf(message)
	require.NoError(t, err)
	require.Equal(t, everything(), got)
	require.NotContains(t, string(message.Body()), "emergency-ind", "FIS 4.3.6.1.5")

	message = request(Body{Presence: mcdata.NewPresence("sip:a@b", "client", "1", []schemas.SIPURI{"sip:driver@b"})})
	require.Contains(t, string(message.Body()), "urn:3gpp:ns:mcpttPresInfoFA:1.0")
	got, err = BodyOf(message)
	require.NoError(t, err)
	require.Equal(t, []schemas.SIPURI{"sip:driver@b"}, got.Presence.Wanted())
}

const parisReport = `<l:location-info xmlns:l="urn:3gpp:ns:mcpttLocationInfo:1.0"><l:Report ReportType="NonEmergency"><l:CurrentLocation>
 <l:CurrentCoordinate><l:longitude type="Normal"><l:threebytes>110655</l:threebytes></l:longitude>
  <l:latitude type="Normal"><l:threebytes>4552618</l:threebytes></l:latitude></l:CurrentCoordinate>
 <l:anyExt><l:locTimestamp>2026-01-01T00:00:00</l:locTimestamp>
  <l:CurrentServingNcgi type="Normal"><l:anyExt><l:Ncgi>208001000000000000000000000000000000011010</l:Ncgi></l:anyExt></l:CurrentServingNcgi>
  <l:CL_BearingAndSpeed type="Normal"><l:BearingAndSpeed>310E00A0000200</l:BearingAndSpeed></l:CL_BearingAndSpeed></l:anyExt>
</l:CurrentLocation></l:Report></l:location-info>`

func TestALocationReportIsReadInDegrees(t *testing.T) {
	var body Body
	require.NoError(t, body.add(mcdata.Part{Type: locationType, Data: []byte(parisReport)}))
	report := body.Location.Report
	latitude, longitude := report.Degrees()
	require.InDelta(t, 48.8443, latitude, 1e-4)
	require.InDelta(t, 2.3744, longitude, 1e-4)
	require.EqualValues(t, "208-01.00000001A", report.Cell)
	require.Equal(t, []uint16{270, 160}, []uint16{report.GNSS.Direction, report.GNSS.Speed})

	for _, c := range [][3]string{{"110655", "16777216", "more than three bytes"}, {"208001", "20801", "Ncgi"}, {"310E", "31", "14 hex digits"}, {"2026-01-01T", "", "locTimestamp"}} {
		require.ErrorContains(t, body.add(mcdata.Part{Type: locationType, Data: []byte(strings.Replace(parisReport, c[0], c[1], 1))}), c[2])
	}
}

func FuzzBodyOf(f *testing.F) {
	whole := request(everything())
	f.Add(sipnet.Value(whole, "Content-Type"), whole.Body())
	f.Add(locationType, []byte(parisReport))
	f.Add(mcdata.SDPType, everything().Media.sdp())
	f.Fuzz(func(t *testing.T, contentType string, data []byte) {
		message := request(Body{})
		message.AppendHeader(sipnet.Header("Content-Type", contentType))
		message.SetBody(data)
		if body, err := BodyOf(message); err == nil && body.Media != nil {
			again, err := parseMedia(body.Media.sdp())
			require.NoError(t, err)
			require.Len(t, again.Codecs, len(body.Media.Codecs))
		}
	})
}

func FuzzParseCriteria(f *testing.F) {
	f.Add(Criteria{Type: MultiTrain, AddressedAreas: []string{"a", "b"}, Aliases: []string{"c"}}.String())
	f.Fuzz(func(t *testing.T, text string) {
		if criteria, err := ParseCriteria(text); err == nil && len(criteria.String()) <= MaxCriteria {
			again, err := ParseCriteria(criteria.String())
			require.NoError(t, err)
			require.Equal(t, criteria, again)
		}
	})
}
