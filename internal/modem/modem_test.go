package modem

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/schemas"
)

// scripted is a modem that answers each command with the lines of its script, and any other with ERROR.
func scripted(t *testing.T, script map[string]string) *Modem {
	near, far := net.Pipe()
	go func() {
		for reader := bufio.NewReader(far); ; {
			command, err := reader.ReadString('\r')
			if err != nil {
				return
			}
			reply, known := script[strings.TrimSpace(command)]
			if !known {
				reply = "ERROR"
			}
			_, _ = io.WriteString(far, "\r\n"+strings.ReplaceAll(reply, "|", "\r\n\r\n")+"\r\n")
		}
	}()
	m := New(schemas.Modem{AccessTechnology: 11})
	m.port = newPort(near, func() { m.reports <- struct{}{} })
	t.Cleanup(m.Close)
	return m
}

func TestReportsAmidAReplyAreNotTakenForIt(t *testing.T) {
	m := scripted(t, map[string]string{
		probe:        "+CMEE: 2|OK",
		"AT+C5GREG?": `+C5GREG: 2|+CEREG: 2,0|+C5GREG: 2,5,"00A0B1","F12345678",11,1,"01"|OK`,
		"AT+COPS?":   `+COPS: 1,2,"001002",11|OK`,
	})
	registration, err := m.Registration(t.Context())
	require.NoError(t, err)
	require.Equal(t, Registration{PLMN: "001-002", Cell: "001-002.F12345678"}, registration)
	require.Len(t, m.Reports(), 1)
}

func TestALateReplyIsNotTakenForTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := scripted(t, map[string]string{probe: "+CGACT: 1,1|OK|+CMEE: 2|OK", "AT+CGACT?": "", "AT+COPS=2": "+CME ERROR: busy"})
		_, err := m.Session(t.Context(), 1)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.ErrorContains(t, m.Deregister(t.Context()), "+CME ERROR: busy")
	})
}

func TestADeniedRegistrationSaysSo(t *testing.T) {
	m := scripted(t, map[string]string{probe: "+CMEE: 2|OK", "AT+C5GREG?": "+C5GREG: 2,3|OK", "AT+COPS?": "+COPS: 1|OK", `AT+COPS=1,2,"00102",11`: "OK"})
	require.ErrorContains(t, m.Register(t.Context(), "001-02"), "denied")
}

func TestNoTextBreaksOutOfACommand(t *testing.T) {
	m := New(schemas.Modem{})
	require.ErrorContains(t, m.Register(t.Context(), "001-01\";+CFUN=0"), "is not a PLMN id")
	_, err := m.Connect(t.Context(), 1, "frmcs\r")
	require.ErrorContains(t, err, "is not a data network name")
}

func TestSessionParametersInEachNotation(t *testing.T) {
	session := parseSession([]string{
		`+CGCONTRDP: 1,5,"frmcs.mnc001.mcc001.gprs","10.0.0.2.255.255.255.0","10.0.0.1","10.0.0.53","0.0.0.0","","",0,0,1420`,
		`+CGCONTRDP: 1,5,"frmcs","32.1.13.184.0.0.0.0.0.0.0.0.0.0.0.2"`,
		`+CGCONTRDP: 1,5,"frmcs","2001:DB8::3/64","fe80::1"`,
		`+CGCONTRDP: 1,5,"frmcs","10.0.0.999"`,
	})
	require.Equal(t, Session{
		DNN: "frmcs", MTU: 1420, DNS: []netip.Addr{netip.MustParseAddr("10.0.0.53")},
		Addresses: []netip.Prefix{netip.MustParsePrefix("10.0.0.2/24"), netip.MustParsePrefix("2001:db8::2/128"), netip.MustParsePrefix("2001:db8::3/128")},
		Gateways:  []netip.Addr{netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("fe80::1")},
	}, session)
}
