package bench

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/frmcs/frmcs/internal/certificate"
	"github.com/frmcs/frmcs/internal/n5"
)

// serveCores plays each 5G network's DNS server and PCF.
func (b *bench) serveCores() error {
	var faults []error
	for _, d := range b.domains {
		faults = append(faults, b.hosts[d.core()].do(func() error {
			service := d.serviceNet()
			return errors.Join(b.servePCF(d), b.serveDNS(service.host(coreHost), multipathName, service.host(multipathHost), func() bool { return b.air.isCut(dnsLink) }))
		}))
	}
	return errors.Join(faults...)
}

// serveDNS resolves one name, in the current namespace.
func (b *bench) serveDNS(at addresses, name string, answer addresses, silent func() bool) error {
	resolve := func(w dns.ResponseWriter, query *dns.Msg) {
		reply := new(dns.Msg).SetReply(query)
		reply.Authoritative = true
		for _, question := range query.Question {
			header := dns.RR_Header{Name: question.Name, Rrtype: question.Qtype, Class: dns.ClassINET, Ttl: 60}
			switch {
			case !strings.EqualFold(question.Name, dns.Fqdn(name)):
				reply.Rcode = dns.RcodeNameError
			case question.Qtype == dns.TypeA:
				reply.Answer = append(reply.Answer, &dns.A{Hdr: header, A: answer.V4.AsSlice()})
			case question.Qtype == dns.TypeAAAA:
				reply.Answer = append(reply.Answer, &dns.AAAA{Hdr: header, AAAA: answer.V6.AsSlice()})
			}
		}
		if !silent() {
			_ = w.WriteMsg(reply)
		}
	}
	for _, addr := range at.All() {
		conn, err := net.ListenPacket("udp", netip.AddrPortFrom(addr, 53).String())
		if err != nil {
			return err
		}
		context.AfterFunc(b.life, func() { _ = conn.Close() })
		go func() { _ = dns.ActivateAndServe(nil, conn, dns.HandlerFunc(resolve)) }()
	}
	return nil
}

// servePCF grants every well-formed request, and records it in the core's log.
func (b *bench) servePCF(d domain) error {
	security, err := certificate.Server(b.path("pki", d.core()+".crt"), b.path("pki", d.core()+".key"), b.path("pki", "ca.crt"))
	if err != nil {
		return err
	}
	file, err := os.OpenFile(b.path("logs", d.core()+".log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	log, mux := slog.New(slog.NewJSONHandler(file, nil)), http.NewServeMux()
	mux.HandleFunc("POST "+n5.SessionsPath, func(w http.ResponseWriter, r *http.Request) {
		var request n5.AppSessionContext
		err := json.NewDecoder(http.MaxBytesReader(w, r.Body, 64<<10)).Decode(&request)
		if _, fault := request.Need(); err != nil || fault != nil {
			http.Error(w, errors.Join(err, fault).Error(), http.StatusBadRequest)
			return
		}
		id := rand.Text()
		log.Info("QoS granted", "id", id, "ascReqData", request.Request)
		w.Header().Set("Location", "https://"+r.Host+n5.SessionsPath+"/"+id)
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(http.StatusCreated)
		_ = json.NewEncoder(w).Encode(request)
	})
	mux.HandleFunc("POST "+n5.SessionsPath+"/{id}"+n5.DeleteSuffix, func(w http.ResponseWriter, r *http.Request) {
		log.Info("QoS released", "id", r.PathValue("id"))
		w.WriteHeader(http.StatusNoContent)
	})
	listener, err := net.Listen("tcp", netip.AddrPortFrom(d.serviceNet().host(coreHost).V6, apiPort).String())
	if err != nil {
		return errors.Join(err, file.Close())
	}
	web := &http.Server{Handler: mux, TLSConfig: security, ReadHeaderTimeout: 10 * time.Second, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug)}
	context.AfterFunc(b.life, func() { _, _ = web.Close(), file.Close() })
	go func() { _ = web.ServeTLS(listener, "", "") }()
	return nil
}
