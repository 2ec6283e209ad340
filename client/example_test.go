package client_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"

	"github.com/frmcs/frmcs/client"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// The folder examples has whole programs, which run against a lab.
func ExampleConnect() {
	ctx := context.Background()
	config, err := client.LoadTLS("ca.crt", "etcs.crt", "etcs.key")
	if err != nil {
		log.Fatal(err)
	}
	link, err := client.Connect(ctx, "https://192.168.10.1:8443", config, fffis.RegisterData{AppCategory: "etcs", StaticID: "etcs"})
	if err != nil {
		log.Fatal(err)
	}
	app, err := link.App(ctx)
	if err != nil {
		log.Fatal(err)
	}
	session, err := app.Open(ctx, fffis.SessionOpenData{
		LocalAppIPAddress: fffis.IP(netip.MustParseAddr("192.168.10.10")), CommunicationCategory: "atp-regular",
		Recipient: fffis.Recipient{RemoteID: "id031123.ty01.cc00c.ertms"},
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("the RBC is at", session.DestApplicationIPAddress.Addr)
}
