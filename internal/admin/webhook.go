package admin

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"slices"
	"sync/atomic"
	"time"

	"xmppd/internal/webhook"
)

const (
	batchEvery = 250 * time.Millisecond
	maxBatch   = 1000
)

// Webhook is where presence changes are posted.
type Webhook struct{ URL, Secret string }

type batch struct {
	ID     string  `json:"id"`               // the same at each try
	Missed int     `json:"missed,omitempty"` // events lost before these
	Gap    bool    `json:"gap,omitempty"`    // users have come or gone without events
	Events []Event `json:"events"`
}

// sender posts one batch at a time, so that events arrive in order.
type sender struct {
	cfg      Config
	client   *webhook.Client
	sub      *subscriber
	missed   int  // and not yet reported
	gap      bool // likewise
	failures atomic.Int64
	finish   chan struct{}
	abandon  context.CancelFunc
	done     chan struct{}
}

func startSender(cfg Config) *sender {
	s := &sender{cfg: cfg, sub: cfg.Events.subscribe(filter{localOnly: true}), finish: make(chan struct{}), done: make(chan struct{})}
	s.gap = true // the last run may have been killed, or have ended with events that it could not post
	s.client = webhook.New(webhook.Config{
		URL: cfg.Webhook.URL, Secret: cfg.Webhook.Secret, Version: cfg.Version, Now: cfg.Clock.Now, Failed: func() { s.failures.Add(1) },
	})
	var ctx context.Context
	ctx, s.abandon = context.WithCancel(context.Background())
	ticks, stop := cfg.Clock.NewTicker(batchEvery)
	go func() {
		defer close(s.done)
		defer stop()
		for last := false; !last; s.send(ctx) {
			select {
			case <-ticks:
			case <-s.finish:
				last = true
			}
		}
	}()
	return s
}

func (s *sender) close(ctx context.Context) {
	defer s.abandon()
	defer context.AfterFunc(ctx, s.abandon)()
	s.cfg.Events.unsubscribe(s.sub)
	close(s.finish)
	<-s.done
	s.client.Close()
}

func (s *sender) send(ctx context.Context) {
	events, missed := s.sub.take()
	s.gap = s.sub.gap.Swap(false) || s.gap
	left := len(events)
	for chunk := range slices.Chunk(events, maxBatch) {
		if !s.deliver(ctx, chunk) {
			// The rest is stale by now. The receiver hears of the gap with the next batch.
			s.missed += left + missed
			s.cfg.Events.missed.Add(int64(left))
			return
		}
		left -= len(chunk)
	}
	if s.missed += missed; s.missed > 0 || s.gap {
		s.deliver(ctx, []Event{})
	}
}

func (s *sender) deliver(ctx context.Context, events []Event) bool {
	body, _ := json.Marshal(batch{rand.Text(), s.missed, s.gap, events})
	if err := s.client.Deliver(ctx, body); err != nil {
		s.cfg.Log.Warn("the webhook did not take a batch", "events", len(events), "error", err)
		return false
	}
	s.missed, s.gap = 0, false
	return true
}
