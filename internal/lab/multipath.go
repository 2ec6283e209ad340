package lab

import (
	"context"
	"fmt"
	"time"

	"github.com/frmcs/frmcs/machines"
	"github.com/frmcs/frmcs/schemas/fffis"
)

// AwaitPath waits until the train has a path of a category's dataflow in the serving domain in a state.
func (l *Lab) AwaitPath(ctx context.Context, category fffis.CommunicationCategory, link string, want machines.PathState) error {
	train, err := l.OperatorOf(Train)
	if err != nil {
		return err
	}
	defer train.Close()
	for ticks := time.Tick(25 * time.Millisecond); ; <-ticks {
		status, err := train.Status(ctx)
		if err != nil {
			return fmt.Errorf("wait until %s of %s is %s: %w", link, category, want, err)
		}
		if status.Dataflow(status.ServingDomain, category).Path(link).State == want {
			return nil
		}
	}
}
