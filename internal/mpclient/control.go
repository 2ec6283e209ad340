package mpclient

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/frmcs/frmcs/internal/fsmpm"
	"github.com/frmcs/frmcs/internal/rest"
	"github.com/frmcs/frmcs/schemas"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// headStart is how long each module has before the next is tried beside it.
const headStart = 300 * time.Millisecond

// overAny is how the control link moves to another module when its own fails (5.3.5): it is made anew each time, over the first that works.
func overAny[T any](ctx context.Context, paths []Datapath, try func(context.Context, Datapath) (T, error), discard func(T)) (result T, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type outcome struct {
		value T
		err   error
	}
	outcomes, failures := make(chan outcome), []error{errors.New("no path works")}
	for started := 0; len(failures) <= len(paths); {
		var next <-chan time.Time
		if started < len(paths) {
			path := paths[started]
			started, next = started+1, time.After(headStart)
			go func() {
				value, err := try(ctx, path)
				if err != nil {
					err = fmt.Errorf("over %s: %w", path.Module, err)
				}
				select {
				case outcomes <- outcome{value, err}:
				case <-ctx.Done():
					if err == nil {
						discard(value)
					}
				}
			}()
		}
		select {
		case o := <-outcomes:
			if o.err == nil {
				return o.value, nil
			}
			failures = append(failures, o.err)
		case <-next:
		case <-ctx.Done():
			return result, errors.Join(append(failures, ctx.Err())...)
		}
	}
	return result, errors.Join(failures...)
}

func (c *Client) access(plmn fffis.PLMN) schemas.MultipathAccess {
	domain, _ := c.Profile.Domain(plmn)
	return *domain.Multipath
}

// Discover looks a domain's gateway up (5.3.7.1). A name that DNS denies has no addresses; no answer at all is an error.
func (c *Client) Discover(ctx context.Context, plmn fffis.PLMN, paths []Datapath) ([]netip.Addr, error) {
	access := c.access(plmn)
	host, _, _ := net.SplitHostPort(access.Gateway)
	return overAny(ctx, paths, func(ctx context.Context, via Datapath) ([]netip.Addr, error) {
		if len(access.DNS) > 0 {
			via.Path.DNS = access.DNS
		}
		addresses, err := via.Path.Lookup(ctx, host)
		if denial, ok := errors.AsType[*net.DNSError](err); ok && denial.IsNotFound {
			return nil, nil
		}
		slices.SortFunc(addresses, netip.Addr.Compare)
		return addresses, err
	}, func([]netip.Addr) {})
}

// overLink runs requests on one control link.
func (c *Client) overLink(ctx context.Context, plan Plan, requests func(*rest.Client) error) error {
	gateway := c.access(plan.Domain).Gateway
	_, port, _ := net.SplitHostPort(gateway)
	conn, err := overAny(ctx, plan.Paths, func(ctx context.Context, via Datapath) (net.Conn, error) {
		_, to, ok := plan.ends(via.Path)
		if !ok {
			return nil, errors.New("the gateway has no address of the path's IP version")
		}
		return via.Path.Dial(ctx, "tcp", net.JoinHostPort(to.String(), port))
	}, func(conn net.Conn) { _ = conn.Close() })
	if err != nil {
		return fmt.Errorf("reach the Multipath Gateway: %w", err)
	}
	defer conn.Close()
	link, err := rest.Over(conn, "https://"+gateway, c.security[plan.Domain])
	if err != nil {
		return err
	}
	return requests(link)
}

func (c *Client) modules(plan Plan) (modules []fsmpm.Module) {
	for i, radio := range slices.Concat(c.Profile.Radios, c.Profile.Multipath.Bearers) {
		module := fsmpm.Module{Name: radio.Name, FRMCS: i < len(c.Profile.Radios), IMSI: c.IMSI(radio.Name), Bands: radio.Bands}
		if at := slices.IndexFunc(plan.Paths, func(p Datapath) bool { return p.Module == radio.Name }); at >= 0 {
			module.Address, _, _ = plan.ends(plan.Paths[at].Path)
		}
		modules = append(modules, module)
	}
	return modules
}

// Negotiate asks for a dataflow for the signalling and for each communication category (5.3.7.3).
func (c *Client) Negotiate(ctx context.Context, plan Plan) (Association, error) {
	granted := Association{Domain: plan.Domain, Gateway: plan.Gateway, Device: c.Profile.Multipath.Device, Dataflows: map[fffis.CommunicationCategory]fsmpm.Dataflow{}}
	return granted, c.overLink(ctx, plan, func(link *rest.Client) error {
		var mu sync.Mutex
		group, ctx := errgroup.WithContext(ctx)
		for _, category := range append(slices.Collect(maps.Keys(c.Profile.Categories)), schemas.Signalling) {
			group.Go(func() error {
				request := fsmpm.DataflowRequest{Category: category, Modules: c.modules(plan), Protocols: c.protocols, TunnelMethod: c.Profile.Multipath.TunnelMethod}
				body, err := rest.Fetch[json.RawMessage](ctx, link, http.MethodPost, fsmpm.DataflowsPath, rest.JSON(request))
				var decision fsmpm.Dataflow
				if err == nil {
					decision, err = c.accept(plan.Domain, body)
				}
				if err != nil {
					return fmt.Errorf("the dataflow for %s: %w", category, err)
				}
				mu.Lock()
				defer mu.Unlock()
				granted.Dataflows[category] = decision
				return nil
			})
		}
		return group.Wait()
	})
}

func (c *Client) accept(domain fffis.PLMN, body []byte) (decision fsmpm.Dataflow, err error) {
	if json.Unmarshal(body, &decision) == nil && decision.Protocol == schemas.ProtocolNone {
		return fsmpm.Dataflow{Protocol: schemas.ProtocolNone}, nil
	}
	if decision, err = schemas.DecodeRequest[fsmpm.Dataflow](schemas.FSMPM, "GrantedDataflow", body); err != nil {
		return decision, err
	}
	if !slices.Contains(c.protocols, decision.Protocol) {
		return decision, fmt.Errorf("the gateway chose %s, which was not offered", decision.Protocol)
	}
	for _, addr := range decision.Addresses {
		if other := (*c.byAddress.Load())[addr]; other != nil && other.domain != domain || !addr.IsGlobalUnicast() {
			return decision, fmt.Errorf("the address %s is another domain's, or no unicast address", addr)
		}
	}
	return decision, nil
}

// Report tells the gateway of the modules and their addresses, which its QoS requests need.
func (c *Client) Report(ctx context.Context, plan Plan) error {
	return c.overLink(ctx, plan, func(link *rest.Client) error {
		return link.Send(ctx, http.MethodPut, fsmpm.DatapathsPath, rest.JSON(fsmpm.Datapaths{Modules: c.modules(plan)}))
	})
}

// Release ends one dataflow (5.3.7.7) or, with no id, all that the gateway has for this train (5.3.7.6).
func (c *Client) Release(ctx context.Context, plan Plan, id fsmpm.DataflowID) error {
	path := fsmpm.DataflowsPath
	if id != "" {
		path += "/" + string(id)
	}
	return c.overLink(ctx, plan, func(link *rest.Client) error { return link.Send(ctx, http.MethodDelete, path, nil) })
}

// AwaitPaths waits until each dataflow that a module may carry now has a path that answers.
func (c *Client) AwaitPaths(ctx context.Context, plan Plan) error {
	for category, granted := range plan.Dataflows {
		for slices.ContainsFunc(plan.Paths, func(p Datapath) bool { return slices.Contains(granted.Modules, p.Module) }) && !c.Status(granted.ID).Answers() {
			select {
			case <-time.After(10 * time.Millisecond):
			case <-ctx.Done():
				return fmt.Errorf("no datapath of %s answers: %w", category, ctx.Err())
			}
		}
	}
	return nil
}
