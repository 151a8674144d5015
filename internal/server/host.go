package server

import (
	"cmp"
	"context"
	"errors"
	"os"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/pbnjay/memory"

	"xmppd/sysctl"
)

const refitEvery = 2 * time.Second

// host is what the machine allows. Zero means unknown.
type host struct {
	descriptors int // connections that fit in the descriptor limit
	users       int // that fit in every limit
	cacheBytes  int64
	memory      atomic.Int64 // for this process, without what the kernel holds for its sockets
}

// fitHost makes the most of the process's limits, and says what they allow.
func (s *Server) fitHost() {
	s.host.cacheBytes = s.cacheBytes()
	s.host.memory.Store(int64(memory.TotalMemory()))
	if !s.options.OwnsProcess {
		return
	}
	PaceCollector()
	log := s.options.Log
	var err error
	if s.host.descriptors, err = sysctl.RaiseFileLimit(); err != nil && !errors.Is(err, sysctl.ErrUnsupported) {
		log.Warn("cannot raise the limit on open files", "error", err)
	}
	s.engine.SetMaxConnections(s.host.descriptors)

	if report, err := s.checkHost(0); err == nil {
		s.host.users = report.Capacity
		s.router.Budget.SetCapacity(report.Capacity)
		log.Info("capacity of this host; for more, see xmppd sysctl check", "users", report.Capacity, "limit", report.Binding)
	} else if !errors.Is(err, sysctl.ErrUnsupported) {
		log.Warn("cannot work out the capacity of this host", "error", err)
	}
	if s.fitMemory() {
		s.run(s.keepMemoryFitted)
	}
}

// fitMemory gives the collector what the cgroup has left after the sockets, and reports whether there is such a limit.
func (s *Server) fitMemory() bool {
	limit, ok := sysctl.HeapLimit(s.engine.Stats().Connections)
	if !ok {
		return false
	}
	s.host.memory.Store(limit)
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(limit)
	}
	return true
}

func (s *Server) keepMemoryFitted(ctx context.Context) {
	ticks, stop := s.options.Clock.NewTicker(refitEvery)
	defer stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
			s.fitMemory()
		}
	}
}

// capacity is the most connections that the host and the settings allow, or 0 if that is unknown.
func (s *Server) capacity() (least int) {
	for _, n := range []int{s.limits.Get().Connections, s.host.descriptors, s.host.users} {
		if n > 0 {
			least = min(cmp.Or(least, n), n)
		}
	}
	return least
}

func (s *Server) checkHost(connections int) (*sysctl.Report, error) {
	const modest = 10_000
	return sysctl.Check(sysctl.Options{
		Connections: cmp.Or(connections, s.limits.Get().Connections, s.host.descriptors, modest),
		TLS:         !s.settings.AllowPlaintext,
		BufferBytes: s.limits.Get().BufferBytes,
		PID:         os.Getpid(),
	})
}
