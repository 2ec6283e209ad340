// Package floating puts a gateway's addresses on the application network of whichever host holds its identity.
package floating

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/frmcs/frmcs/internal/hostnet"
)

const refreshEvery = 500 * time.Millisecond

// ErrGone means that the addresses must not be used again before the identity is won anew.
var ErrGone = errors.New("the gateway's addresses have gone to another host, or have run out")

// Addresses have a lifetime in the kernel, so that they leave a host whose process has died or hangs.
type Addresses struct {
	// Held ends with ErrGone.
	Held context.Context

	link      netlink.Link
	prefixes  []netip.Prefix
	lifetime  time.Duration
	neighbour *neighbours
	end       context.CancelCauseFunc
	work      sync.WaitGroup

	mu        sync.Mutex
	confirmed context.Context
}

// Take adds the addresses. It needs CAP_NET_ADMIN and CAP_NET_RAW. Until confirmed ends they are announced,
// and after that they are given up as soon as another host announces them.
func Take(confirmed context.Context, device string, prefixes []netip.Prefix, lifetime time.Duration) (*Addresses, error) {
	link, err := netlink.LinkByName(device)
	if err != nil {
		return nil, fmt.Errorf("applicationNetwork.interface: %s: %w", device, err)
	}
	a := &Addresses{link: link, prefixes: prefixes, lifetime: lifetime.Truncate(time.Second), confirmed: confirmed}
	if a.neighbour, err = openNeighbours(link, prefixes); err != nil {
		return nil, fmt.Errorf("engine.cluster.floatingAddresses: %w (they need CAP_NET_RAW)", err)
	}
	a.Held, a.end = context.WithCancelCause(context.Background())
	if err := a.refresh(); err != nil {
		return nil, errors.Join(err, a.Close())
	}
	a.work.Go(a.keep)
	a.neighbour.listen(&a.work, func() {
		if !a.isConfirmed() {
			a.end(ErrGone)
		}
	})
	return a, nil
}

// Confirm begins another time of certainty.
func (a *Addresses) Confirm(confirmed context.Context) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.confirmed = confirmed
}

func (a *Addresses) isConfirmed() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.confirmed.Err() == nil
}

func (a *Addresses) address(prefix netip.Prefix) *netlink.Addr {
	seconds := int(a.lifetime.Seconds())
	return &netlink.Addr{IPNet: hostnet.IPNet(prefix), Flags: unix.IFA_F_NODAD, ValidLft: seconds, PreferedLft: seconds}
}

func (a *Addresses) refresh() error {
	for _, prefix := range a.prefixes {
		if err := netlink.AddrReplace(a.link, a.address(prefix)); err != nil {
			return fmt.Errorf("add %s to %s: %w", prefix, a.link.Attrs().Name, err)
		}
	}
	if a.isConfirmed() {
		a.neighbour.announce()
	}
	return nil
}

func (a *Addresses) keep() {
	for refreshed := time.Now(); ; {
		select {
		case <-time.After(refreshEvery):
		case <-a.Held.Done():
			for _, prefix := range a.prefixes {
				// It may have run out already.
				_ = netlink.AddrDel(a.link, a.address(prefix))
			}
			return
		}
		// A process that wakes from a long stop must not put back what another host has by now.
		if now := time.Now(); now.Sub(refreshed) >= a.lifetime {
			a.end(ErrGone)
		} else if a.refresh() == nil {
			refreshed = now
		}
	}
}

// Close removes the addresses.
func (a *Addresses) Close() error {
	a.end(ErrGone)
	err := a.neighbour.close()
	a.work.Wait()
	return err
}
