package transport

import "sync/atomic"

// door counts who is inside, to decide who else may come in.
type door struct {
	connections atomic.Int64
	capacity    atomic.Int64 // 0 means no bound
	pending     pendingCounts
}

// SetMaxConnections tells the engine how many connections the host can hold; 0 means any number.
// The Connections limit applies as well.
func (e *Engine) SetMaxConnections(n int) { e.door.capacity.Store(int64(n)) }

// admit counts c in, or names the limit that keeps it out.
func (e *Engine) admit(c *Conn) (limit string) {
	client := c.kind != Backend
	if client && e.cfg.Overloaded != nil && e.cfg.Overloaded() {
		return limitOverload
	}
	d, bounds := &e.door, e.cfg.Limits.Get()
	n := d.connections.Add(1)
	switch capacity := d.capacity.Load(); {
	case capacity > 0 && n > capacity, client && bounds.Connections > 0 && n > int64(bounds.Connections):
		limit = limitConnections
	case !c.is(awaitsProxy) && !d.enterPending(c, bounds.PendingPerAddress):
		limit = limitPending
	default:
		return ""
	}
	d.connections.Add(-1)
	return limit
}

// admitProxied applies the per-address limit to a connection that has turned out to come through a proxy.
func (c *Conn) admitProxied() bool {
	e := c.loop.engine
	c.flags |= proxied
	if e.door.enterPending(c, e.cfg.Limits.Get().PendingPerAddress) {
		return true
	}
	e.cfg.Metrics.Limited.Inc(limitPending)
	c.send(e.refusal(c.kind))
	c.Close(reasonShed)
	return false
}

// refusal is what a connection that is shed is told. Saying it in TLS would take the work that shedding saves.
func (e *Engine) refusal(kind Kind) []byte {
	switch kind {
	case TCP:
		return e.cfg.Refusal
	case WebSocket:
		return httpUnavailable
	default:
		return nil
	}
}

func (d *door) leave(c *Conn) {
	d.leavePending(c)
	d.connections.Add(-1)
}
