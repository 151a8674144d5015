package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"
)

const (
	slowProbe = 500 * time.Millisecond
	slowAfter = 3 // slow probes in a row
)

// hostState is ordered from worst to best.
type hostState int

const (
	down hostState = iota
	readOnly
	locked
	slow
	up
)

func (s hostState) String() string {
	return [...]string{"down", "read-only", "locked", "slow", "up"}[s]
}

func (s hostState) writable() bool { return s > locked }

var (
	errReadOnly = errors.New("it is read-only")
	errLocked   = errors.New("writes are held up, as by a backup's lock or a semi-synchronous replica that has gone")
)

// finding is the outcome of a probe.
type finding struct {
	state   hostState
	problem error
	server  string // the last that answered
}

// probes is what a probe needs to know of those before it.
type probes struct {
	last        finding
	slowRun     int
	lockedSince time.Time
}

func (h *host) probe(ctx context.Context, timeout time.Duration) finding {
	p, start := &h.probes, time.Now()
	server, err := h.identify(ctx, timeout)
	if isFull(err) && p.last.state != down { // the connections that are open still work
		return p.last
	}
	if p.slowRun++; time.Since(start) < slowProbe {
		p.slowRun = 0
	}
	if err == nil {
		err = h.tryToLock(ctx, timeout)
	}
	if err == nil && h.doubted.Load() {
		err = h.tryToCommit(ctx, timeout)
	}
	if !errors.Is(err, errLocked) {
		p.lockedSince = time.Time{}
	} else if p.lockedSince.IsZero() {
		p.lockedSince = start
	}
	state, problem := p.judge(err, timeout)
	p.last = finding{state, problem, cmp.Or(server, p.last.server)}
	return p.last
}

func (p *probes) judge(err error, timeout time.Duration) (state hostState, problem error) {
	switch {
	case errors.Is(err, errReadOnly):
		return readOnly, err
	case errors.Is(err, errLocked) && time.Since(p.lockedSince) >= timeout: // writes can wait out a shorter one
		return locked, err
	case errors.Is(err, context.DeadlineExceeded):
		return down, fmt.Errorf("no answer within %v", timeout)
	case err != nil && !errors.Is(err, errLocked):
		return down, explain(err)
	case p.slowRun >= slowAfter:
		return slow, fmt.Errorf("%d probes in a row took over %v", p.slowRun, slowProbe)
	}
	return up, nil
}

// identify names the server, and fails with errReadOnly if its settings forbid writes. Aurora's readers have only the second.
func (h *host) identify(ctx context.Context, timeout time.Duration) (server string, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var flags [2]string // numbers, or words in newer MariaDB
	err = h.probeDB.QueryRowContext(ctx, "SELECT CONCAT_WS(' ', @@hostname, @@port, @@server_id), @@global.read_only, @@global.innodb_read_only").
		Scan(&server, &flags[0], &flags[1])
	for _, flag := range flags {
		if err == nil && flag != "0" && flag != "OFF" {
			return server, errReadOnly
		}
	}
	return server, err
}

// tryToLock meets what a write would meet, but locks no row and leaves nothing in the binary log.
func (h *host) tryToLock(ctx context.Context, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout+minLockWait)
	defer cancel()
	_, err := h.probeDB.ExecContext(ctx, "SELECT id FROM changes WHERE id = 0 FOR UPDATE")
	return hindrance(err)
}

// tryToCommit meets what only a commit meets, and so has to write. Its run has no visitors, and goes as any run does.
func (h *host) tryToCommit(ctx context.Context, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout+minLockWait)
	defer cancel()
	_, err := h.trialDB.ExecContext(ctx, "REPLACE INTO runs (id, alive_at) VALUES (0, ?)", toMicros(time.Now()))
	switch {
	case errors.Is(err, context.DeadlineExceeded): // from a server that has just answered
		return errLocked
	case isFull(err): // that says nothing, so the doubt remains
		return nil
	case hindrance(err) == nil:
		h.doubted.Store(false)
	}
	return hindrance(err)
}

// hindrance is what the error of a probe's statement means for writes.
func hindrance(err error) error {
	switch {
	case classify(err) == contended:
		return errLocked
	case classify(err) == refused:
		return errReadOnly
	case isDenial(err): // there may be no tables yet
		return nil
	}
	return err
}
