package server

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/time/rate"
)

const (
	handOverWait = time.Second // for a server that was stopped just before this one was started
	lookEvery    = time.Second
)

// keepOthersOut deals with servers that would share the accounts and not the sessions, so that their users never met.
// With SQLite that is refused. With MySQL it may be a step on the way to a cluster, and the data directory, which then
// holds only a token and a certificate, may be shared.
func (s *Server) keepOthersOut(ctx context.Context) (err error) {
	if s.store.Shared() {
		s.stepAside = s.watchForStrangers()
	} else if s.stepAside, err = lockDataDir(ctx, s.settings.DataDir); err != nil {
		return err
	}
	s.onStop(s.stepAside)
	return nil
}

func (s *Server) watchForStrangers() (stop func()) {
	ctx, stop := context.WithCancel(context.Background())
	var watching sync.WaitGroup
	watching.Go(func() {
		ticks := time.NewTicker(lookEvery)
		defer ticks.Stop()
		s.store.WatchForStrangers(ctx, s.settings.NATS != "", ticks.C, func() {
			s.options.Log.Warn("another xmppd serves from this database, and its users and ours cannot see each other; give all of them the same nats")
		})
	})
	s.onStop(watching.Wait)
	return stop
}

// lockDataDir locks the directory itself, so that there is no file to go stale or to belong to the wrong user.
func lockDataDir(ctx context.Context, path string) (unlock func(), err error) {
	dir, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, handOverWait)
	defer cancel()
	// Any other error is from a file system without locks, which is no reason not to serve.
	for tries := rate.NewLimiter(20, 1); errors.Is(syscall.Flock(int(dir.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK); {
		if tries.Wait(ctx) != nil {
			dir.Close()
			return nil, fmt.Errorf("another xmppd is serving from %s; stop it, or give this one its own --data-dir. Several nodes need --db and --nats", path)
		}
	}
	return sync.OnceFunc(func() { dir.Close() }), nil
}
