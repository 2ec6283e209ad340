package faults

import (
	"io"
	"net"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// relay carries an application's TCP connections to its gateway, and passes nothing on while its gate is held.
func relay(t *testing.T, api string, gate *sync.Mutex) (url string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", strings.TrimPrefix(api, "https://"))
			if err != nil {
				_ = near.Close()
				continue
			}
			for _, ends := range [][2]net.Conn{{near, far}, {far, near}} {
				go func() {
					_, _ = io.Copy(gated{ends[0], gate}, ends[1])
					_ = ends[0].Close()
				}()
			}
		}
	}()
	return "https://" + listener.Addr().String()
}

type gated struct {
	to   io.Writer
	gate *sync.Mutex
}

func (g gated) Write(data []byte) (int, error) {
	g.gate.Lock()
	defer g.gate.Unlock()
	return g.to.Write(data)
}
