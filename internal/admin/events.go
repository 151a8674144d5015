package admin

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxSubscribers = 32
	maxQueuedBytes = 8 << 20 // for each subscriber
	eventOverhead  = 160     // what an Event costs beside its text
)

// Event is one change in the presence of one resource.
type Event struct {
	JID    string `json:"jid"`    // bare
	Online bool   `json:"online"` // some resource of the account is available
	Resource
	Time   time.Time `json:"time"`
	Remote bool      `json:"-"` // it happened on another node, which tells the webhook itself
}

// Events hands presence changes from the loops to event streams and the webhook. The zero value is ready for use.
type Events struct {
	// OnStreams is told whether any event stream is open, since only those want the events of other nodes. It may wait.
	OnStreams func(open bool)

	subscribers atomic.Pointer[[]*subscriber] // copied on change, so that Publish takes no shared lock
	changing    sync.Mutex
	missed      atomic.Int64
}

// Wanted reports whether anyone listens, so that a loop can skip building an Event.
func (e *Events) Wanted() bool { return len(e.all()) > 0 }

// Streams is the number of open event streams.
func (e *Events) Streams() (n int) {
	for _, s := range e.all() {
		if !s.localOnly {
			n++
		}
	}
	return n
}

// Gap tells the event streams and the webhook that an unknown number of events from another node are lost or late.
func (e *Events) Gap() {
	for _, s := range e.all() {
		s.gap.Store(true)
		s.signal()
	}
}

// set needs the changing lock.
func (e *Events) set(all []*subscriber) {
	e.subscribers.Store(&all)
	if e.OnStreams != nil {
		e.OnStreams(e.Streams() > 0)
	}
}

// Publish never waits: a subscriber whose queue is full is told later how many events it missed.
func (e *Events) Publish(event Event) {
	for _, s := range e.all() {
		if s.matches(&event) && !s.add(event) {
			e.missed.Add(1)
		}
	}
}

func (e *Events) all() []*subscriber {
	if all := e.subscribers.Load(); all != nil {
		return *all
	}
	return nil
}

// subscribe returns nil if there are too many subscribers.
func (e *Events) subscribe(f filter) *subscriber {
	e.changing.Lock()
	defer e.changing.Unlock()
	if len(e.all()) >= maxSubscribers {
		return nil
	}
	s := &subscriber{filter: f, ready: make(chan struct{}, 1)}
	e.set(append(slices.Clone(e.all()), s))
	return s
}

func (e *Events) unsubscribe(s *subscriber) {
	e.changing.Lock()
	defer e.changing.Unlock()
	e.set(slices.DeleteFunc(slices.Clone(e.all()), func(other *subscriber) bool { return other == s }))
}

type filter struct {
	names     map[string]bool // bare JIDs and domains; none means all
	localOnly bool
}

func (f filter) matches(e *Event) bool {
	if e.Remote && f.localOnly {
		return false
	}
	return len(f.names) == 0 || f.names[e.JID] || f.names[e.JID[strings.IndexByte(e.JID, '@')+1:]]
}

type subscriber struct {
	filter
	ready chan struct{} // signalled when there is something to take
	gap   atomic.Bool

	mu     sync.Mutex
	queue  []Event
	bytes  int
	missed int
}

func (s *subscriber) add(e Event) bool {
	s.mu.Lock()
	// The count stays over the bound until the next take, so all that is missed comes after all that is queued.
	s.bytes += eventOverhead + len(e.JID) + len(e.Resource.Resource) + len(e.Status)
	fits := s.bytes <= maxQueuedBytes
	if fits {
		s.queue = append(s.queue, e)
	} else {
		s.missed++
	}
	s.mu.Unlock()
	s.signal()
	return fits
}

func (s *subscriber) signal() {
	select {
	case s.ready <- struct{}{}:
	default:
	}
}

// take returns the queued events, and how many were missed after them.
func (s *subscriber) take() (events []Event, missed int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	events, missed = s.queue, s.missed
	s.queue, s.bytes, s.missed = nil, 0, 0
	return events, missed
}
