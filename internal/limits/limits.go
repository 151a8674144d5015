// Package limits holds every bound that clients can run into. Each is a setting, and can be changed while serving.
package limits

import (
	"sync/atomic"
	"time"
)

// Limits are the bounds in force. A value is never changed once it is shared.
type Limits struct {
	StanzaBytesBeforeLogin int
	StanzaBytes            int
	PresenceBytes          int
	IDBytes                int
	Depth                  int
	Attributes             int

	LoginTimeout  time.Duration
	LoginAttempts int

	StanzaRate  int // a second
	StanzaBurst int
	ByteRate    int // a second
	ByteBurst   int

	InputBytes  int // unprocessed input of a stream
	OutputBytes int // unsent and unacknowledged output of a stream
	BufferBytes int // all half-read input, queued output and handshakes together; 0 means DefaultBufferBytes
	StoredBytes int // stored XML of an account

	Resources       int
	Contacts        int // also bounds the block list
	RosterBytes     int // as it is sent
	Requests        int
	OfflineMessages int
	DirectedTargets int
	ForeignPresence int // available addresses of services that are noted for a session

	ArchiveAge     time.Duration
	ArchiveBytes   int
	UnwrittenBytes int // messages of the whole node that wait for the database
	PageSize       int // results, unless the request says
	MaxPageSize    int
	PushServices   int

	ComponentOutputBytes int // unsent output of a component's connection, apart from broadcast presence

	Connections             int // 0 means as many as the host allows
	PendingPerAddress       int // streams not yet logged in
	FailedLoginsPerAddress  int // a minute
	FailedLoginsPerAccount  int // a minute
	RegistrationsPerAddress int // an hour

	ProbeAfter         time.Duration
	ProbeAfterInactive time.Duration // for a client that is inactive (XEP-0352)
	ProbeTimeout       time.Duration
	ResumeTimeout      time.Duration
	PushResumeTimeout  time.Duration // for a stream that has enabled push (XEP-0357)

	SQLTimeout      time.Duration
	QueueTimeout    time.Duration // the longest wait for a worker
	OutageGrace     time.Duration // how long cached accounts may log in while the database is unreachable
	SCRAMIterations int
}

// Default returns limits that are safe on the open internet.
func Default() Limits {
	return Limits{
		StanzaBytesBeforeLogin: 10_000, StanzaBytes: 256 << 10, PresenceBytes: 16 << 10, IDBytes: 1 << 10, Depth: 64, Attributes: 64,
		LoginTimeout: 120 * time.Second, LoginAttempts: 5,
		StanzaRate: 100, StanzaBurst: 2000, ByteRate: 64 << 10, ByteBurst: 1 << 20,
		InputBytes: 1 << 20, OutputBytes: 2 << 20, StoredBytes: 5 << 20,
		Resources: 20, Contacts: 5000, RosterBytes: 2 << 20, Requests: 1000, OfflineMessages: 1000, DirectedTargets: 1000,
		ForeignPresence: 10_000, ComponentOutputBytes: 16 << 20,
		ArchiveAge: 30 * 24 * time.Hour, ArchiveBytes: 100 << 20, UnwrittenBytes: 64 << 20, PageSize: 50, MaxPageSize: 250, PushServices: 16,
		PendingPerAddress: 1000, FailedLoginsPerAddress: 60, FailedLoginsPerAccount: 20, RegistrationsPerAddress: 10,
		ProbeAfter: 90 * time.Second, ProbeAfterInactive: 10 * time.Minute, ProbeTimeout: 30 * time.Second,
		ResumeTimeout: 300 * time.Second, PushResumeTimeout: 72 * time.Hour,
		SQLTimeout: 5 * time.Second, QueueTimeout: 5 * time.Second, OutageGrace: time.Hour, SCRAMIterations: 10_000,
	}
}

// OfStanza returns the size that a stanza of some name may have, and the name of that limit in metrics.
func (l *Limits) OfStanza(name string) (limit string, size int) {
	if name == "presence" {
		return "presence-bytes", min(l.StanzaBytes, l.PresenceBytes)
	}
	return "stanza-bytes", l.StanzaBytes
}

// Live is the current Limits. It is safe for concurrent use.
type Live struct{ current atomic.Pointer[Limits] }

// NewLive starts with l.
func NewLive(l Limits) *Live {
	live := new(Live)
	live.Set(l)
	return live
}

// Get returns the limits in force.
func (l *Live) Get() *Limits { return l.current.Load() }

// Set replaces them.
func (l *Live) Set(next Limits) { l.current.Store(&next) }
