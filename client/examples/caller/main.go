// Command caller is an application that keeps a session to the callee open, and sends a UDP datagram through it each second.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/frmcs/frmcs/client"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const echoPort = 7911

var (
	gateway       = flag.String("url", "https://192.168.10.1:8443", "the gateway")
	pki           = flag.String("pki", "pki", "the folder of ca.crt, and of the certificate and key named after the static id")
	category      = flag.String("app-category", "etcs", "the appCategory")
	staticID      = flag.String("static-id", "etcs", "the staticId")
	remote        = flag.String("remote", "id031123.ty01.cc00c.ertms", "the remoteId to call")
	communication = flag.String("category", "atp-regular", "the communicationCategory")
	address       netip.Addr
)

func main() {
	flag.TextVar(&address, "address", netip.MustParseAddr("192.168.10.10"), "this host's address on the application network")
	flag.Parse()
	log.SetOutput(os.Stdout)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := run(ctx); ctx.Err() == nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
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
	for ; ctx.Err() == nil; time.Sleep(time.Second) {
		if err := call(ctx, link); err != nil {
			log.Print(err)
		}
	}
	return nil
}

// call opens a session, and returns when it has ended.
func call(ctx context.Context, link *client.Link) error {
	app, err := link.App(ctx)
	if err != nil {
		return err
	}
	session, err := app.Open(ctx, fffis.SessionOpenData{
		LocalAppIPAddress: fffis.IP(address), CommunicationCategory: fffis.CommunicationCategory(*communication), Recipient: fffis.Recipient{RemoteID: fffis.RemoteID(*remote)},
	})
	if err != nil {
		return err
	}
	log.Printf("opened session %s to %s", session.SessionID, session.DestApplicationIPAddress.Addr)
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	go ping(ctx, session.DestApplicationIPAddress.Addr)

	isOurs := func(open fffis.StatusPerSessionID) bool { return open.SessionID == session.SessionID }
	for {
		notice, err := link.Next(ctx)
		switch {
		case err != nil:
			return err
		case notice.SessionClosure != nil && notice.SessionClosure.SessionID == session.SessionID:
			return fmt.Errorf("session %s has ended", session.SessionID)
		case notice.Rebound == nil:
		case slices.ContainsFunc(notice.Rebound.Sessions, isOurs):
			log.Print("bound again, and the session goes on")
		default:
			// The notice may be older than the session, so the gateway has the last word.
			if _, err := app.Session(ctx, session.SessionID); err != nil {
				return fmt.Errorf("bound again, and session %s is gone: %w", session.SessionID, err)
			}
		}
	}
}

func ping(ctx context.Context, callee netip.Addr) {
	socket, err := net.DialUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, 0)), net.UDPAddrFromAddrPort(netip.AddrPortFrom(callee, echoPort)))
	if err != nil {
		log.Print(err)
		return
	}
	defer socket.Close()
	for reply := make([]byte, 64); ctx.Err() == nil; {
		sent := time.Now()
		_ = socket.SetReadDeadline(sent.Add(time.Second))
		_, _ = socket.Write([]byte("ping"))
		if _, err := socket.Read(reply); err == nil {
			log.Printf("echo after %s", time.Since(sent).Round(10*time.Microsecond))
		}
		time.Sleep(time.Until(sent.Add(time.Second)))
	}
}
