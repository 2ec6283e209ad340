package main

import (
	"cmp"
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/frmcs/frmcs/client"
	"github.com/frmcs/frmcs/internal/cli"
	"github.com/frmcs/frmcs/schemas/fffis"
)

func appCommand() *cobra.Command {
	p := &player{}
	command := func(use, short string, args cobra.PositionalArgs, run func(context.Context, []string) error) *cobra.Command {
		return &cobra.Command{Use: use, Short: short, Args: args, RunE: func(cmd *cobra.Command, args []string) error {
			if err := p.dial(cmd.Context()); err != nil {
				return err
			}
			return run(cmd.Context(), args)
		}}
	}
	onSession := func(act func(*client.App, context.Context, fffis.SessionID) error) func(context.Context, []string) error {
		return func(ctx context.Context, args []string) error {
			app, err := p.resume()
			if err != nil {
				return err
			}
			return act(app, ctx, fffis.SessionID(args[0]))
		}
	}
	open := command("open REMOTE", "Bind, open a session, and hold it until interrupted; with --dynamic-id, only ask for one", cobra.ExactArgs(1), p.open)
	open.Flags().StringVar((*string)(&p.category), "category", "", `the communicationCategory (default "default", or the lab application's)`)
	group := cli.Group("app", "Play an application over OBapp or TSapp; the output is one JSON object a line", open,
		command("bind", "Bind, and print the dynamicId and then each event, until interrupted", cobra.NoArgs, p.bind),
		command("watch", "Open the event stream of --dynamic-id again, and print each event", cobra.NoArgs, p.watch),
		command("accept [SESSION]", "Bind and accept every incoming session; with --dynamic-id, accept one", cobra.MaximumNArgs(1), p.accept),
		command("reject SESSION", "Decline an incoming session of --dynamic-id", cobra.ExactArgs(1), onSession((*client.App).Reject)),
		command("close SESSION", "Close a session of --dynamic-id", cobra.ExactArgs(1), onSession((*client.App).CloseSession)),
		command("sessions", "List the open sessions of --dynamic-id", cobra.NoArgs, p.sessions))
	p.addFlags(group.PersistentFlags())
	return group
}

func (p *player) bind(ctx context.Context, _ []string) error {
	return p.stayBound(ctx, func(app *client.App) error { return watch(ctx, app, ignore) })
}

// watch binds anew when it is given no registration.
func (p *player) watch(ctx context.Context, args []string) error {
	if p.dynamicID == "" {
		return p.bind(ctx, args)
	}
	app := p.gateway.Resume(p.dynamicID)
	if err := app.Listen(ctx); err != nil {
		return err
	}
	return unlessInterrupted(ctx, watch(ctx, app, ignore))
}

func (p *player) sessions(ctx context.Context, _ []string) error {
	app, err := p.resume()
	if err != nil {
		return err
	}
	list, err := app.Sessions(ctx)
	if err != nil {
		return err
	}
	return show(list)
}

func (p *player) open(ctx context.Context, args []string) error {
	local, err := p.localAddress()
	if err != nil {
		return err
	}
	request := fffis.SessionOpenData{LocalAppIPAddress: fffis.IP(local), CommunicationCategory: cmp.Or(p.category, "default"), Recipient: fffis.Recipient{RemoteID: p.remoteID(args[0])}}
	if p.dynamicID != "" {
		id, err := p.gateway.Resume(p.dynamicID).RequestSession(ctx, request)
		if err != nil {
			return err
		}
		return show(fffis.SessionOpenedData{SessionID: id})
	}
	return p.stayBound(ctx, func(app *client.App) error {
		id, err := app.RequestSession(ctx, request)
		if err != nil {
			return err
		}
		return watch(ctx, app, func(event fffis.Event) (bool, error) {
			if answer := event.FinalAnswer; answer != nil && answer.Failure() != nil {
				return true, &client.SessionError{SessionFailure: *answer.Failure()}
			}
			return event.SessionClosure != nil && event.SessionClosure.SessionID == id, nil
		})
	})
}

// remoteID also takes the name of one of the lab's applications.
func (p *player) remoteID(name string) fffis.RemoteID {
	if p.lab != nil {
		if app, ok := p.lab.Apps[name]; ok {
			return app.RemoteID
		}
	}
	return fffis.RemoteID(name)
}

func (p *player) accept(ctx context.Context, args []string) error {
	local, err := p.localAddress()
	if err != nil {
		return err
	}
	if len(args) == 1 {
		app, err := p.resume()
		if err != nil {
			return err
		}
		return app.Accept(ctx, fffis.SessionID(args[0]), local)
	}
	return p.stayBound(ctx, func(app *client.App) error {
		return watch(ctx, app, func(event fffis.Event) (bool, error) {
			if event.IncomingSession == nil {
				return false, nil
			}
			// A caller that has withdrawn is no reason to stop.
			err := app.Accept(ctx, event.IncomingSession.SessionID, local)
			if refusal, ok := errors.AsType[*fffis.Refusal](err); ok && refusal.Cause == fffis.UnknownSession {
				err = nil
			}
			return false, err
		})
	})
}
