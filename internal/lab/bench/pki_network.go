package bench

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"time"
)

// servePKI runs the DNS server and the web server of the host-to-network destination.
func (b *bench) servePKI() error {
	return b.hosts[pkiHost].do(func() error {
		if err := b.serveDNS(pkiDNS, pkiName, pkiWeb, func() bool { return false }); err != nil {
			return err
		}
		listener, err := net.Listen("tcp", ":80")
		if err != nil {
			return err
		}
		web := &http.Server{ReadHeaderTimeout: 10 * time.Second, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_, _ = fmt.Fprintf(w, "%s sees you at %s\n", pkiName, r.RemoteAddr)
		})}
		context.AfterFunc(b.life, func() { _ = web.Close() })
		go func() { _ = web.Serve(listener) }()
		return nil
	})
}
