package speed

import (
	"encoding/json"
	"io"
	"math"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/internal/lab"
	"github.com/frmcs/frmcs/tests/rig"
)

const (
	roundSeconds = 2
	smallPayload = 100
)

// way leads from an application's host on the train to one at the trackside.
type way struct {
	b        *testing.B
	r        *rig.Rig
	from, to string
	// The sender sends to destination, and the receiver listens at accepted.
	destination, accepted netip.Addr
}

func through(b *testing.B, r *rig.Rig, s *lab.Session) way {
	return way{b, r, s.Caller.Place.Host, s.Callee.Place.Host, s.Destination, s.Accepted}
}

// session opens one over IPv4, which all baselines can carry.
func session(b *testing.B, r *rig.Rig, from, to string) way {
	caller, callee := r.Served(b, from), r.Served(b, to)
	return through(b, r, rig.CallOver(b, caller, callee, caller.Place.IPv4, callee.Place.IPv4))
}

// The gateways' addresses on the link between them.
const trainAddress, tracksideAddress = "fd00:1::30", "fd00:1::20"

// upWithoutGateways starts a lab for the baselines: the same hosts and links, with no role running.
func upWithoutGateways(b *testing.B) *rig.Rig {
	r := up(b, "off")
	for _, node := range append(rig.Keys(r.Gateways), rig.Keys(r.Domains)...) {
		r.Kill(b, node)
	}
	return r
}

// baseline joins two applications' hosts with a peer in the place of each gateway.
func baseline(b *testing.B, r *rig.Rig, kind, from, to string) way {
	near, far, train, trackside := r.Apps[from].IPv4, r.Apps[to].IPv4, trainAddress, tracksideAddress
	if kind == "kernel" {
		train, trackside = "10.1.0.30", "10.1.0.20"
	}
	peer := baselineProgram(b, "peer")
	start(b, rig.FRMCS, r.On(rig.HomeGateway, peer, kind, trackside, train, near.String()+"/32")...)
	start(b, rig.FRMCS, r.On(rig.Train, peer, kind, train, trackside, far.String()+"/32")...)
	return way{b, r, from, to, far, far}
}

// received is the receiver's part of iperf3's report.
type received struct {
	Bytes, Seconds float64
}

func (w way) iperf(flags ...string) received {
	_, err := exec.LookPath("iperf3")
	require.NoError(w.b, err, "this benchmark needs iperf3")
	server := launch(w.b, rig.FRMCS, w.r.On(w.to, "iperf3", "--server", "--one-off", "--forceflush", "--interval", "0", "--bind", w.accepted.String())...)
	defer server.kill()
	for line := ""; !strings.Contains(line, "listening"); {
		line, err = server.answers.ReadString('\n')
		require.NoError(w.b, err)
	}
	client := append([]string{"iperf3", "--json", "--time", strconv.Itoa(roundSeconds), "--client", w.destination.String()}, flags...)
	output, err := exec.CommandContext(rig.Within(w.b), rig.FRMCS, w.r.On(w.from, client...)...).Output()
	require.NoError(w.b, err, "%s", output)
	var result struct {
		End struct {
			Received received `json:"sum_received"`
		}
	}
	require.NoError(w.b, json.Unmarshal(output, &result))
	require.Positive(w.b, result.End.Received.Bytes, "%s", output)
	return result.End.Received
}

// stream is the Mbit/s of one TCP stream.
func (w way) stream() float64 {
	got := w.iperf()
	return 8 * got.Bytes / got.Seconds / 1e6
}

// smallPackets is how many thousand arrive in a second, from a sender that does not hold back.
func (w way) smallPackets() float64 {
	got := w.iperf("--udp", "--bitrate", "0", "--length", strconv.Itoa(smallPayload))
	return got.Bytes / smallPayload / got.Seconds / 1000
}

// roundTrip is the median microseconds of a small packet that is sent once the one before it is back.
func (w way) roundTrip() float64 {
	const count, port = 2000, 7007
	echo, err := w.r.Lab.ListenPacket(rig.Within(w.b), w.to, "udp", netip.AddrPortFrom(w.accepted, port).String())
	require.NoError(w.b, err)
	defer echo.Close()
	go reflect(echo)
	conn := w.r.Dial(w.b, w.from, "udp", netip.AddrPortFrom(w.destination, port))
	defer conn.Close()
	times, packet := make(samples, count), make([]byte, smallPayload)
	for i := range times {
		times[i] = 1000 * timed(func() {
			// A packet that is lost counts with this time.
			_ = conn.SetReadDeadline(time.Now().Add(time.Second))
			_, err = conn.Write(packet)
			_, _ = conn.Read(packet)
		})
		require.NoError(w.b, err)
	}
	return times.median()
}

var pingReply = regexp.MustCompile(`icmp_seq=(\d+) .*time=([\d.]+) ms`)

// slowPing is the 99th percentile of the milliseconds of 80 pings a second. A lost one is later than any.
// The kernel answers them and notes their arrival, so a busy benchmark adds nothing of its own.
func (w way) slowPing(during func()) float64 {
	// At 10 ms or less, ping spins between packets and takes much of a core from the gateways.
	const interval = "0.012"
	ping := launch(w.b, rig.FRMCS, w.r.On(w.from, "ping", "-n", "-i", interval, w.destination.String())...)
	_, err := ping.answers.ReadString('\n')
	require.NoError(w.b, err, "this benchmark needs ping")
	var output []byte
	var reading sync.WaitGroup
	reading.Go(func() { output, _ = io.ReadAll(ping.answers) })
	during()
	require.NoError(w.b, ping.cmd.Process.Signal(os.Interrupt))
	reading.Wait()
	var times samples
	var sent int
	for _, reply := range pingReply.FindAllStringSubmatch(string(output), -1) {
		number, _ := strconv.Atoi(reply[1])
		ms, _ := strconv.ParseFloat(reply[2], 64)
		times, sent = append(times, ms), max(sent, number)
	}
	if slices.Sort(times); sent*99/100 >= len(times) {
		return math.Inf(1)
	}
	return times[sent*99/100]
}

func reflect(echo net.PacketConn) {
	for packet := make([]byte, smallPayload); ; {
		n, from, err := echo.ReadFrom(packet)
		if err != nil {
			return
		}
		_, _ = echo.WriteTo(packet[:n], from)
	}
}
