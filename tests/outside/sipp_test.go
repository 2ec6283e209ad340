//go:build interop

package outside

import (
	"bytes"
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"text/template"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/schemas/fffis"
	"github.com/frmcs/frmcs/tests/rig"
)

const sippAddress = serverAddress + ":5080"

type media struct {
	Address netip.AddrPort
	Version int
}

// cast fills a scenario in.
type cast struct {
	User, Warning, From, To string
	Status                  int
	First, Second           media
}

func (c cast) Between(from, to string) cast {
	c.From, c.To = from, to
	return c
}

// sipp stands in for the MCX server in sessions. Kamailio still takes registration and authorisation to the real one.
type sipp struct {
	*rig.Rig
	log   string
	ended chan struct{}
}

func upWithSIPp(t *testing.T) *rig.Rig {
	return behindKamailio(t, "$du = NEXT_HOP;", `$du = NEXT_HOP; if (is_method("INVITE")) $du = "sip:`+sippAddress+`;transport=tcp";`)
}

// play starts a scenario, which must have passed when the test ends.
func play(t *testing.T, r *rig.Rig, scenario string, c cast) sipp {
	dir := t.TempDir()
	s, file := sipp{r, filepath.Join(dir, "log"), make(chan struct{})}, filepath.Join(dir, "scenario.xml")
	var text bytes.Buffer
	c.First = cmp.Or(c.First, media{netip.MustParseAddrPort(serverAddress + ":9"), 1})
	require.NoError(t, template.Must(template.ParseFiles("testdata/scenarios.xml.tmpl")).ExecuteTemplate(&text, scenario, c))
	require.NoError(t, os.WriteFile(file, text.Bytes(), 0o600))
	args := []string{
		"sipp", "-sf", file, "-t", "t1", "-i", serverAddress, "-p", "5080", "-m", "1", "-nostdin", "-timeout", "40", "-timeout_error", "-max_socket", "64",
		"-trace_logs", "-log_file", s.log, "-trace_err", "-error_file", filepath.Join(dir, "errors"), coreAddress + ":5060",
	}
	var output []byte
	var err error
	go func() {
		defer close(s.ended)
		output, err = exec.Command(rig.FRMCS, r.On(serverHost, args...)...).CombinedOutput()
	}()
	t.Cleanup(func() {
		<-s.ended
		complaints, _ := os.ReadFile(filepath.Join(dir, "errors"))
		require.NoError(t, err, "%s\n%s", complaints, output[max(0, len(output)-1500):])
	})
	if strings.HasPrefix(scenario, "callee") {
		r.AwaitListener(t, serverHost, sippAddress)
	}
	return s
}

// await returns the rest of a line that the scenario logs.
func (s sipp) await(t *testing.T, word string) (rest string) {
	rig.Eventually(t, "SIPp has logged "+word, func() (found bool) {
		select {
		case <-s.ended:
			require.FailNow(t, "SIPp has ended")
		default:
		}
		log, _ := os.ReadFile(s.log)
		_, rest, found = strings.Cut(string(log), word)
		return found
	})
	return strings.TrimSpace(rest)
}

// relay is a media address of SIPp's.
func relay(t *testing.T, r *rig.Rig, version int) (net.PacketConn, media) {
	at := netip.MustParseAddr(serverAddress)
	conn, port := r.Inbox(t, serverHost, at)
	return conn, media{netip.AddrPortFrom(at, port), version}
}

func (s sipp) cue(t *testing.T, callID string) {
	rig.Send(t, s.Dial(t, serverHost, "tcp", netip.MustParseAddrPort(sippAddress)), "INFO sip:sipp SIP/2.0\r\nVia: SIP/2.0/TCP test\r\nFrom: <sip:test>\r\nTo: <sip:sipp>\r\nCall-ID: "+callID+"\r\nCSeq: 1 INFO\r\nContent-Length: 0\r\n\r\n")
}

func TestInteropSIPpAsCallee(t *testing.T) {
	const far = "sip:far@a.example"
	r := upWithSIPp(t)
	etcs := r.Served(t, "etcs")
	for _, c := range []struct {
		status  int
		warning string
		cause   fffis.Cause
	}{
		{480, "FRMCS - terminating application is not locally bound", fffis.ApplicationNotReachable},
		{408, "FRMCS - terminating application did not respond in time to session invitation", fffis.ApplicationNotReachable},
		{408, "", fffis.MCXEndpointNotReachable},
		{403, "FRMCS-Terminating application is not allowed to receive an incoming session", fffis.ApplicationNotAllowed},
		{403, "145 unable to determine called party", fffis.ApplicationNotReachable},
		{403, "200 user not authorised to transmit data", fffis.ApplicationNotAllowed},
		{404, "", fffis.ApplicationNotReachable},
		{486, "", fffis.ApplicationNotReachable},
		{500, "", fffis.MCXEndpointNotReachable},
		{603, "", fffis.RemoteEndpointDeclined},
	} {
		t.Run(fmt.Sprint(c.status, " ", c.warning), func(t *testing.T) {
			play(t, r, "callee refuses", cast{Status: c.status, Warning: c.warning})
			rig.Request(t, etcs, far)
			failure := rig.Next(t, etcs).FinalAnswer.Failure()
			require.Equal(t, c.cause, failure.Cause, failure.Detail)
			require.Contains(t, failure.Detail, strconv.Itoa(c.status))
			require.Contains(t, failure.Detail, c.warning)
		})
	}
	t.Run("a late 200", func(t *testing.T) {
		s := play(t, r, "callee answers too late", cast{})
		id := rig.Request(t, etcs, far)
		s.await(t, "proceeding")
		require.NoError(t, etcs.CloseSession(rig.Within(t), id))
		rig.ExpectFailure(t, etcs, id, "")
	})
	t.Run("new media, and a BYE with no Reason", func(t *testing.T) {
		inbox, second := relay(t, r, 2)
		s := play(t, r, "callee moves and ends", cast{Second: second})
		opened, err := etcs.Open(rig.Within(t), etcs.Request(far, etcs.Place.IPv6))
		require.NoError(t, err)
		callID := s.await(t, "moved")
		rig.Send(t, r.Dial(t, "etcs", "udp", netip.AddrPortFrom(opened.DestApplicationIPAddress.Addr, 7913)), "to the relay")
		frame, _ := rig.Receive(t, inbox)
		require.True(t, strings.HasPrefix(frame, "\x00\x00\x86\xdd") && strings.HasSuffix(frame, "to the relay"), "%q", frame)
		s.cue(t, callID)
		rig.Expect(t, etcs, lab.Closure(opened.SessionID, fffis.LocalApplication))
	})
	r.RequireNoSessions(t)
}

func TestInteropSIPpAsCaller(t *testing.T) {
	r := upWithSIPp(t)
	r.Reconfigure(t, rig.Train, "timers: {", "timers: {\nT_INCOMING_SESSION: 3")
	t.Run("not bound", func(t *testing.T) {
		play(t, r, "caller is refused", cast{User: "etcs", Status: 480, Warning: "FRMCS - terminating application is not locally bound"})
	})
	etcs := r.Served(t, "etcs")
	r.Served(t, "ato")
	t.Run("not allowed", func(t *testing.T) {
		play(t, r, "caller is refused", cast{User: "ato", Status: 403, Warning: "FRMCS - terminating application is not allowed by profile to receive incoming session"})
	})
	t.Run("no answer", func(t *testing.T) {
		play(t, r, "caller is refused", cast{User: "etcs", Status: 408, Warning: "FRMCS-Terminating application did not respond in time to session invitation"})
		rig.Offered(t, etcs)
	})
	t.Run("declined", func(t *testing.T) {
		play(t, r, "caller is refused", cast{User: "etcs", Status: 603})
		require.NoError(t, etcs.Reject(rig.Within(t), rig.Offered(t, etcs)))
	})
	t.Run("new media, and a BYE with no Reason", func(t *testing.T) {
		_, second := relay(t, r, 2)
		s := play(t, r, "caller moves and ends", cast{User: "etcs", Second: second})
		offer, err := etcs.Offered(rig.Within(t))
		require.NoError(t, err)
		require.Equal(t, fffis.IncomingSession{SessionID: offer.SessionID, RemoteID: "sip:far@a.example", CommunicationCategory: "atp-regular"}, offer)
		require.NoError(t, etcs.Accept(rig.Within(t), offer.SessionID, etcs.Place.IPv6))
		callID := s.await(t, "moved")
		require.Equal(t, second.Address, r.Application(t, "etcs").Sessions[0].Peer)
		s.cue(t, callID)
		rig.Expect(t, etcs, lab.Closure(offer.SessionID, fffis.RemoteApplication))
	})
	r.RequireNoSessions(t)
}
