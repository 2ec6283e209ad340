package bearer

import (
	"context"
	"sync/atomic"
)

// Noted remembers a bearer's last reading, whoever took it. Without that, an outage that
// Inspect saw between two of Watch's reports would never be reported as over.
type Noted struct {
	Bearer
	last atomic.Pointer[Status]
}

// Inspect reads the status and notes it.
func (n *Noted) Inspect(ctx context.Context) Status {
	status := n.Bearer.Inspect(ctx)
	n.last.Store(&status)
	return status
}

// Changed notes a status, and reports whether its connectivity differs from that of the reading before.
func (n *Noted) Changed(status Status) bool {
	last := n.last.Swap(&status)
	return last != nil && !last.SameConnectivity(status)
}
