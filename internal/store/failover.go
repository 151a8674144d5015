package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/cenkalti/backoff/v5"
)

const (
	probeEvery  = time.Second
	probeAtMost = 50 * time.Millisecond // however many calls fail
)

// hosts sends every call to one MySQL host, and moves on when another is writable and in a better state.
// It never moves to a read-only host: a replica that lags would call a new password wrong.
type hosts struct {
	store   *Store
	all     []*host
	stop    context.CancelFunc
	probing sync.WaitGroup

	mu    sync.RWMutex
	inUse *host
}

func (s *Store) openHosts(ctx context.Context, url string) (backend, error) {
	configs, err := ParseURL(url)
	if err != nil {
		return nil, err
	}
	background, stop := context.WithCancel(context.WithoutCancel(ctx))
	hs := &hosts{store: s, stop: stop}
	for _, config := range configs {
		h, err := newHost(config, s.timeout)
		if err != nil {
			return nil, errors.Join(err, hs.close())
		}
		hs.all = append(hs.all, h)
	}
	var first sync.WaitGroup
	for _, h := range hs.all {
		first.Go(func() { h.finding = h.probe(ctx, s.timeout()) })
	}
	first.Wait()
	hs.inUse = hs.all[0]
	hs.choose()
	if hs.inUse.state <= hs.tooPoor() {
		return nil, errors.Join(hs.unavailable(), hs.close())
	}
	for _, h := range hs.all {
		hs.probing.Go(func() { hs.watch(background, h) })
	}
	return hs, nil
}

// watch probes h each second, at once when a call fails, and with jittered back-off while it is down.
func (hs *hosts) watch(ctx context.Context, h *host) {
	retry := &backoff.ExponentialBackOff{
		InitialInterval: 100 * time.Millisecond, MaxInterval: 2 * time.Second, Multiplier: 1.5, RandomizationFactor: 0.5,
	}
	for wait, wake := probeEvery, h.wake; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		case <-wake:
		}
		found := h.probe(ctx, hs.store.timeout()/2)
		if ctx.Err() != nil {
			return
		}
		hs.record(h, found)
		if found.state == readOnly && !hs.health().Writable {
			dropIdle(h.probeDB) // a proxy may be sending new connections to a new primary
		}
		if found.state == down {
			wait, wake = retry.NextBackOff(), nil
		} else {
			retry.Reset()
			wait, wake = probeEvery, h.wake
		}
		if !pause(ctx, probeAtMost) {
			return
		}
	}
}

func (hs *hosts) record(h *host, found finding) {
	was := h.finding // only this goroutine writes it
	replaced := was.server != "" && was.server != found.server
	if replaced || found.state == down {
		h.redial() // before the move is counted, so that no later call is answered by the former server
	}
	hs.mu.Lock()
	from := hs.inUse
	h.finding = found
	hs.choose()
	to := hs.inUse
	if to != from {
		from.doubted.Store(false) // a write there now would be one that the new primary lacks
	}
	if to != from || replaced && to == h {
		hs.store.moves.Add(1)
	}
	hs.mu.Unlock()

	log := hs.store.log
	switch found.state {
	case was.state:
	case up:
		log.Info("database host is up", "host", h.addr)
	default:
		log.Warn("database host is "+found.state.String(), "host", h.addr, "error", found.problem)
	}
	if to != from {
		log.Warn("database failover", "from", from.addr, "to", to.addr)
	} else if replaced && to == h {
		log.Warn("database failover", "behind", h.addr, "from", was.server, "to", found.server)
	}
}

// tooPoor is the best state in which a host is not moved to.
func (hs *hosts) tooPoor() hostState {
	if hs.store.readOnly {
		return down
	}
	return readOnly
}

func (hs *hosts) choose() {
	for _, h := range hs.all {
		if h.state > max(hs.inUse.state, hs.tooPoor()) {
			hs.inUse = h
		}
	}
}

func (hs *hosts) pool(write bool) (*sql.DB, error) {
	hs.mu.RLock()
	defer hs.mu.RUnlock()
	switch state := hs.inUse.state; {
	case write && state == locked:
		return nil, fmt.Errorf("%w: %s: %w", ErrUnavailable, hs.inUse.addr, errLocked)
	case write && state == readOnly, state == down:
		return nil, hs.unavailable()
	}
	return hs.inUse.pool(write), nil
}

func (hs *hosts) unavailable() error { return fmt.Errorf("%w: %s", ErrUnavailable, hs.problems()) }

func (hs *hosts) problems() string {
	var each []string
	for _, h := range hs.all {
		each = append(each, fmt.Sprintf("%s: %v", h.addr, h.problem))
	}
	return strings.Join(each, "; ")
}

// suspect probes all hosts, as another may have just been promoted.
func (hs *hosts) suspect(lateWrite bool) {
	if lateWrite {
		hs.mu.RLock()
		hs.inUse.doubted.Store(true)
		hs.mu.RUnlock()
	}
	for _, h := range hs.all {
		select {
		case h.wake <- struct{}{}:
		default:
		}
	}
}

func (hs *hosts) health() Health {
	hs.mu.RLock()
	defer hs.mu.RUnlock()
	health := Health{Up: hs.inUse.state > down, Writable: hs.inUse.state.writable(), Host: hs.inUse.addr}
	if !health.Writable {
		health.Problem = hs.problems()
	}
	for _, h := range hs.all {
		health.Hosts = append(health.Hosts, HostHealth{h.addr, h.state.String()})
	}
	return health
}

func (hs *hosts) close() error {
	hs.stop()
	hs.probing.Wait()
	var err error
	for _, h := range hs.all {
		err = errors.Join(err, h.close())
	}
	return err
}
