package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"

	"github.com/spf13/pflag"

	"github.com/frmcs/frmcs/client"
	"github.com/frmcs/frmcs/internal/lab/manifest"
	"github.com/frmcs/frmcs/schemas/fffis"
)

const leavingTime = 10 * time.Second

// player is the application that `frmcsctl app` plays.
type player struct {
	endpoint
	labApp    string
	tuple     fffis.RegisterData
	dynamicID fffis.DynamicID
	address   string
	category  fffis.CommunicationCategory
	lab       *manifest.Manifest
	gateway   *client.Gateway
}

func (p *player) addFlags(flags *pflag.FlagSet) {
	p.endpoint.addFlags(flags)
	flags.StringVar(&p.labApp, "app", "", "with --lab, the application to play")
	flags.StringVar((*string)(&p.tuple.AppCategory), "app-category", "", "the appCategory, such as etcs")
	flags.StringVar((*string)(&p.tuple.StaticID), "static-id", "", "the staticId")
	flags.StringVar((*string)(&p.tuple.CouplingMode), "coupling-mode", "", "loose (the default) or tight")
	flags.StringVar((*string)(&p.dynamicID), "dynamic-id", "", "act for a registration that exists, in place of binding anew")
	flags.StringVar(&p.address, "address", "", "the application's IP address for a session; in a lab, its IPv6 address by default")
}

// complete takes what the flags leave open from the lab.
func (p *player) complete() (err error) {
	if p.labDir != "" {
		if p.lab, err = manifest.Read(p.labDir); err != nil {
			return err
		}
		app, err := manifest.Lookup("application", p.lab.Apps, p.labApp)
		if err != nil {
			return fmt.Errorf("--app: %w", err)
		}
		p.fillIn(p.lab.Gateways[app.Gateway], app.Identity)
		t := &p.tuple
		t.AppCategory, t.StaticID, t.CouplingMode = cmp.Or(t.AppCategory, app.AppCategory), cmp.Or(t.StaticID, app.StaticID), cmp.Or(t.CouplingMode, app.CouplingMode)
		p.address, p.category = cmp.Or(p.address, app.IPv6.String()), cmp.Or(p.category, app.CommunicationCategory)
	}
	return p.check()
}

func (p *player) dial(ctx context.Context) error {
	if err := p.complete(); err != nil {
		return err
	}
	config, err := client.LoadTLS(p.ca, p.Cert, p.Key)
	if err == nil {
		p.gateway, err = client.Dial(ctx, p.url, config)
	}
	return err
}

func (p *player) localAddress() (netip.Addr, error) {
	addr, err := netip.ParseAddr(p.address)
	if err != nil {
		return addr, fmt.Errorf("--address must be the application's IP address, not %q", p.address)
	}
	return addr, nil
}

// resume is for a command that acts beside another, which holds the event stream.
func (p *player) resume() (*client.App, error) {
	if p.dynamicID == "" {
		return nil, errors.New("give --dynamic-id, as `frmcsctl app bind` prints it")
	}
	return p.gateway.Resume(p.dynamicID), nil
}

// stayBound binds, runs work, and deregisters. An interrupt is the normal way to end it.
func (p *player) stayBound(ctx context.Context, work func(*client.App) error) error {
	if p.tuple.AppCategory == "" || p.tuple.StaticID == "" {
		return errors.New("give --app-category and --static-id, or --lab and --app")
	}
	app, err := p.gateway.Bind(ctx, p.tuple)
	if err != nil {
		return err
	}
	if err = show(fffis.RegisteredData{DynamicID: app.DynamicID()}); err == nil {
		err = work(app)
	}
	leaving, cancel := context.WithTimeout(context.WithoutCancel(ctx), leavingTime)
	defer cancel()
	// The gateway may have ended the registration first.
	_ = app.Deregister(leaving)
	return unlessInterrupted(ctx, err)
}

func unlessInterrupted(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// watch prints each event, until handle says that it is done.
func watch(ctx context.Context, app *client.App, handle func(fffis.Event) (done bool, err error)) error {
	for {
		event, err := app.Next(ctx)
		if err == nil {
			err = show(event)
		}
		if err != nil {
			return err
		}
		if done, err := handle(event); done || err != nil {
			return err
		}
	}
}

func ignore(fffis.Event) (bool, error) { return false, nil }

func show[T any](value T) error { return json.NewEncoder(os.Stdout).Encode(value) }
