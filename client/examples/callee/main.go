// Command callee is an application that accepts every session, and echoes the UDP datagrams that come through it.
package main

import (
	"context"
	"flag"
	"log"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/frmcs/frmcs/client"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const echoPort = 7911

var (
	gateway  = flag.String("url", "https://192.168.21.1:8443", "the gateway")
	pki      = flag.String("pki", "pki", "the folder of ca.crt, and of the certificate and key named after the static id")
	category = flag.String("app-category", "etcs", "the appCategory")
	staticID = flag.String("static-id", "rbc-a", "the staticId")
	address  netip.Addr
)

func main() {
	flag.TextVar(&address, "address", netip.MustParseAddr("192.168.21.16"), "this host's address on the application network")
	flag.Parse()
	log.SetOutput(os.Stdout)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := run(ctx); ctx.Err() == nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, echoPort)))
	if err != nil {
		return err
	}
	defer socket.Close()
	go echo(socket)

	config, err := client.LoadTLS(*pki+"/ca.crt", *pki+"/"+*staticID+".crt", *pki+"/"+*staticID+".key")
	if err != nil {
		return err
	}
	link, err := client.Connect(ctx, *gateway, config, fffis.RegisterData{AppCategory: fffis.AppCategory(*category), StaticID: fffis.StaticID(*staticID)})
	if err != nil {
		return err
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
		defer cancel()
		_ = link.Close(ctx)
	}()
	for {
		notice, err := link.Next(ctx)
		switch {
		case err != nil:
			return err
		case notice.ServiceDomain != nil:
			log.Printf("in service: %t", notice.ServiceDomain.Available)
		case notice.IncomingSession != nil:
			accept(ctx, link, notice.IncomingSession)
		case notice.SessionClosure != nil:
			log.Printf("session %s has ended", notice.SessionClosure.SessionID)
		case notice.Unbound != nil:
			log.Printf("unbound: %v", notice.Unbound)
		case notice.Rebound != nil:
			log.Printf("bound again; open sessions: %d", len(notice.Rebound.Sessions))
		}
	}
}

func accept(ctx context.Context, link *client.Link, offer *fffis.IncomingSession) {
	app, err := link.App(ctx)
	if err == nil {
		err = app.Accept(ctx, offer.SessionID, address)
	}
	if err != nil {
		// The caller may have given up.
		log.Printf("the session from %q was not accepted: %v", offer.RemoteID, err)
		return
	}
	log.Printf("accepted session %s from %q", offer.SessionID, offer.RemoteID)
}

// echo answers to the source of each datagram, which is the caller's virtual address.
func echo(socket *net.UDPConn) {
	for datagram := make([]byte, 1500); ; {
		length, source, err := socket.ReadFromUDPAddrPort(datagram)
		if err != nil {
			return
		}
		_, _ = socket.WriteToUDPAddrPort(datagram[:length], source)
	}
}
