package cluster

import (
	"context"
	"slices"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/cluster/wire"
)

// This file finds out how much of the cluster a node reaches.

const roundBeats = 2

// Store keeps the roll, and the messages that a dead node has left.
type Store interface {
	AnnounceWaiting(ctx context.Context, changed func([]account.Change)) error
	Sign(ctx context.Context, sign account.Sign) error
	Signs(ctx context.Context) ([]account.Sign, error)
	EndRun(ctx context.Context, run account.Run) error
}

func (n *Node) keepRoll() {
	ticker := time.NewTicker(n.roll.round)
	defer ticker.Stop()
	for {
		select {
		case <-n.life.Done():
			return
		case <-ticker.C:
			n.callRoll(n.life)
		}
	}
}

// sign reports whether it could. The store logs its own failures.
func (n *Node) sign(ctx context.Context) bool {
	ours := account.Sign{Run: runOf(n.bus.ID()), At: time.Now()}
	if !n.draining.Load() { // or it would keep another out of the balancer while it takes no client itself
		ours.Reach = n.reach()
	}
	return n.cfg.Store.Sign(ctx, ours) == nil
}

// callRoll is one round.
func (n *Node) callRoll(ctx context.Context) {
	writable, log := n.sign(ctx), n.cfg.Router.Log
	signs, err := n.cfg.Store.Signs(ctx)
	if err == nil {
		signs = slices.DeleteFunc(signs, func(sign account.Sign) bool { return sign.Run == runOf(n.bus.ID()) })
		if apart := n.roll.read(signs, writable, time.Now()); apart > 0 {
			log.Warn("nodes are at work on this database that NATS does not reach; check nats and nats-prefix on each", "nodes", apart)
		}
	}
	if n.roll.judge(n.reach(), writable && err == nil, time.Now()) {
		log.Warn("this node is cut off from the others, and is not ready until it reaches them")
	}
}

// strikeOff has a round of its own, since a node that starts next would miss this one until its sign is old.
func (n *Node) strikeOff(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), n.roll.round)
	defer cancel()
	_ = n.cfg.Store.EndRun(ctx, runOf(n.bus.ID())) // the store logs a failure
}

func (n *Node) reach() account.Reach {
	switch {
	case !n.bus.Healthy():
		return account.ReachesNothing
	case slices.ContainsFunc(n.all(), (*peer).Reachable):
		return account.ReachesNodes
	}
	return account.ReachesNATS
}

// missing counts the nodes that may have users and do not answer.
func (n *Node) missing() (missing int) {
	for _, p := range n.all() {
		if !p.Reachable() {
			missing++
		}
	}
	return missing + n.roll.unlinked()
}

// whole reports whether this node reaches every node that may have users.
func (n *Node) whole() bool { return n.bus.Healthy() && n.missing() == 0 }

// watchWhole tells those who follow presence when their picture falls into doubt, and when it is worth asking again.
func (n *Node) watchWhole() {
	whole := n.whole()
	again := whole && n.unanswered.Swap(false)
	if whole != n.wasWhole || again {
		n.wasWhole = whole
		n.missed()
	}
}

// canvass is ask for the API. complete says that every node that may have users has answered.
func (n *Node) canvass(ctx context.Context, k kind, body wire.Writer) (answers []answer, complete bool) {
	whole := n.whole()
	answers, all := n.ask(k, body)(ctx)
	if !all && ctx.Err() == nil { // a node may be too slow for this, and yet be heard
		n.unanswered.Store(true)
	}
	return answers, whole && all && n.whole()
}
