package cluster

import (
	"context"
	"sync/atomic"
	"testing"

	"xmppd/internal/account"
	"xmppd/internal/testenv"
)

// firstSign is a database that notes the first sign, and whether the node that ends its run has time to.
type firstSign struct {
	noRoll
	sign  atomic.Pointer[account.Sign]
	ended atomic.Bool
}

func (f *firstSign) Sign(_ context.Context, sign account.Sign) error {
	f.sign.CompareAndSwap(nil, &sign)
	return nil
}

func (f *firstSign) EndRun(ctx context.Context, _ account.Run) error {
	f.ended.Store(ctx.Err() == nil)
	return nil
}

// A sign without a link makes the other nodes' answers incomplete.
func TestNodeIsOnTheRollOnlyWhileItIsInTheCluster(t *testing.T) {
	url := testenv.NATS(t).URL()
	startRigs(t, url, 1)
	node, stop := newRig(t, url)
	defer stop()
	db := new(firstSign)
	node.cfg.Store = db
	if err := node.Start(t.Context()); err != nil {
		t.Fatal(err)
	}
	if sign := db.sign.Load(); sign == nil || sign.Reach == account.ReachesNothing {
		t.Errorf("its first sign is %+v", sign)
	}
	late, cancel := context.WithCancel(t.Context())
	cancel() // as when it has waited long for the others to take its last records
	if node.Close(late); !db.ended.Load() {
		t.Error("its sign stays")
	}
}
