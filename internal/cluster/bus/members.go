package bus

import (
	"context"
	"slices"
	"time"

	"xmppd/internal/cluster/wire"
)

const maxNodes = 1024

func (b *Bus) receive(ctx context.Context) {
	ticker := time.NewTicker(b.cfg.Heartbeat / ticksPerBeat)
	defer ticker.Stop()
	b.tick(time.Now())
	for {
		select {
		case <-ctx.Done():
			return
		case msg := <-b.line.inbox:
			b.message(msg.Data, time.Now())
		case <-ticker.C:
			b.tick(time.Now())
		}
	}
}

// Announce tells the other nodes what Config.About says, ahead of any record that is sent later. It never blocks.
func (b *Bus) Announce() {
	b.aboutDue.Store(true)
	b.nudge()
}

func (b *Bus) tick(now time.Time) {
	beat, links := b.cfg.Heartbeat, *b.links.Load()
	// If this node stood still, the silence was its own: what the others sent is still waiting to be read.
	if pause := b.age(now) - b.lastTick.Swap(b.age(now)); pause > int64(quietBeats*beat) {
		for _, l := range links {
			l.heard.Store(min(l.heard.Load()+pause, b.age(now)))
		}
	}
	if now.Sub(b.lastBeat) >= beat-beat/(2*ticksPerBeat) || !b.Healthy() && b.Refusal() == "" {
		b.lastBeat = now
		b.Announce()
	}
	b.checkHealth(now)
	for _, l := range links {
		if l.silence(now) > deadBeats*beat {
			b.drop(l, "it has not been heard")
		} else if l.tick(now) {
			b.drop(l, "its link has overflowed or failed")
		}
	}
	b.cfg.Handler.Tick(now)
}

func (b *Bus) checkHealth(now time.Time) {
	b.healthy.Store(b.line.connected.Load() && max(now.Sub(b.echoed.all), now.Sub(b.echoed.own)) < quietBeats*b.cfg.Heartbeat)
}

func (b *Bus) message(data []byte, now time.Time) {
	r := &wire.Reader{Rest: data}
	if theirs := r.Uint(); theirs != version {
		if now.Sub(b.warned) > time.Minute {
			b.warned = now
			b.cfg.Log.Warn("ignoring a node that speaks another version of the cluster protocol", "theirs", theirs, "ours", version)
		}
		return
	}
	switch kind, from := r.Uint(), ID(r.Uint()); {
	case r.Err != nil:
	case kind == kindEcho:
		b.echoed.own = now
		b.checkHealth(now)
	case from == b.id:
		b.echoed.all = now
		b.checkHealth(now)
	case kind == kindAbout:
		if about := readAbout(r); r.Err == nil {
			b.heardAbout(from, about, now)
		}
	case kind == kindFrame:
		if f := readFrame(r); r.Err == nil && f.term != 0 {
			b.heardFrame(from, f, now)
		}
	}
}

func (b *Bus) heardAbout(from ID, about About, now time.Time) {
	l := b.find(from)
	if about.Gone {
		if l != nil {
			l.about.Store(&about)
			b.drop(l, "it has stopped")
		}
		return
	}
	if l == nil {
		if l = b.add(from, b.newTerm(), frame{}, now); l == nil {
			return
		}
		b.Announce()
	}
	l.about.Store(&about)
}

func (b *Bus) heardFrame(from ID, f frame, now time.Time) {
	l := b.find(from)
	if l == nil {
		l = b.add(from, b.newTerm(), f, now)
	} else if f.term > l.theirTerm {
		// They started afresh, so we do. Our term stays, or each would answer the other's new term for ever.
		former := l
		b.drop(former, "it has started its link afresh")
		l = b.add(from, former.term, f, now)
		l.about.Store(former.about.Load())
	}
	if l == nil || f.term != l.theirTerm || f.yourTerm != l.term {
		return
	}
	l.hear(f, now)
	for _, w := range l.acknowledged(f, now) {
		w.done(true)
	}
	if l.current(f, now) {
		l.deliver(f)
	} else {
		l.refuse(f)
	}
}

func (b *Bus) newTerm() uint64 {
	b.terms++
	return b.terms
}

func (b *Bus) find(id ID) *Link {
	for _, l := range *b.links.Load() {
		if l.id == id {
			return l
		}
	}
	return nil
}

// add starts a link. first is the zero frame if the other node has sent none.
func (b *Bus) add(id ID, term uint64, first frame, now time.Time) *Link {
	links := *b.links.Load()
	if len(links) >= maxNodes {
		return nil
	}
	l := &Link{bus: b, id: id, subject: b.subject(id), term: term, theirTerm: first.term, due: true}
	l.about.Store(new(About))
	l.hear(first, now)
	b.links.Store(new(append(slices.Clone(links), l)))
	b.nudge()
	if l.theirTerm != 0 {
		b.cfg.Log.Info("a node has joined", "node", id.String())
		b.cfg.Handler.Up(l)
	}
	return l
}

func (b *Bus) drop(l *Link, why string) {
	b.links.Store(new(slices.DeleteFunc(slices.Clone(*b.links.Load()), func(other *Link) bool { return other == l })))
	lost := l.close()
	if l.theirTerm != 0 {
		b.cfg.Log.Info("a node has left", "node", l.id.String(), "because", why)
		b.cfg.Handler.Down(l)
	}
	for _, w := range lost {
		w.done(false)
	}
}
