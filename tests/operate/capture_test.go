package operate

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/stretchr/testify/require"

	"github.com/frmcs/frmcs/tests/rig"
)

func TestTheLabWritesASessionsPacketsToAPcapFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "lab.pcap")
	r := rig.UpAtHome(t, "--multipath", "off", "--pcap", path)
	rig.Call(t, r.Served(t, "etcs"), r.Served(t, "rbc-a"))
	port := layers.UDPPort(r.Application(t, "rbc-a").Sessions[0].Local.Port())

	rig.Eventually(t, "the file has the echo in both directions", func() bool {
		file, err := os.Open(path)
		require.NoError(t, err)
		defer file.Close()
		reader, err := pcapgo.NewReader(file)
		require.NoError(t, err)
		tunnelled := 0
		for frame, _, err := reader.ReadPacketData(); err == nil; frame, _, err = reader.ReadPacketData() {
			udp, ok := gopacket.NewPacket(frame, reader.LinkType(), gopacket.Lazy).TransportLayer().(*layers.UDP)
			if ok && (udp.SrcPort == port || udp.DstPort == port) {
				tunnelled += len(udp.Payload)
			}
		}
		require.Less(t, tunnelled, 4*rig.EchoSize, "each frame is there once")
		return tunnelled > 2*rig.EchoSize
	})
	require.Contains(t, rig.Run(t, 1, rig.FRMCS, "lab", "up", "--dir", t.TempDir(), "--pcap", filepath.Join(path, "below")), "--pcap: ")
}
