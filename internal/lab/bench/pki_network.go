package bench

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/miekg/dns"
)

// servePKI runs the DNS server and the web server of the host-to-network destination.
func (b *bench) servePKI() error {
	return b.hosts[pkiHost].do(func() error {
		for _, addr := range pkiDNS.All() {
			conn, err := net.ListenPacket("udp", netip.AddrPortFrom(addr, 53).String())
			if err != nil {
				return err
			}
			context.AfterFunc(b.life, func() { _ = conn.Close() })
			go func() { _ = dns.ActivateAndServe(nil, conn, dns.HandlerFunc(resolve)) }()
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

func resolve(w dns.ResponseWriter, query *dns.Msg) {
	reply := new(dns.Msg).SetReply(query)
	reply.Authoritative = true
	for _, question := range query.Question {
		header := dns.RR_Header{Name: question.Name, Rrtype: question.Qtype, Class: dns.ClassINET, Ttl: 60}
		switch {
		case !strings.EqualFold(question.Name, dns.Fqdn(pkiName)):
			reply.Rcode = dns.RcodeNameError
		case question.Qtype == dns.TypeA:
			reply.Answer = append(reply.Answer, &dns.A{Hdr: header, A: pkiWeb.V4.AsSlice()})
		case question.Qtype == dns.TypeAAAA:
			reply.Answer = append(reply.Answer, &dns.AAAA{Hdr: header, AAAA: pkiWeb.V6.AsSlice()})
		}
	}
	_ = w.WriteMsg(reply)
}
