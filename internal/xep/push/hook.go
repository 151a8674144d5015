package push

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"log/slog"
	"sync/atomic"
	"time"

	"xmppd/internal/metrics"
	"xmppd/internal/router"
	"xmppd/internal/stanza/form"
	"xmppd/internal/webhook"
)

const (
	maxUnpostedBytes = 16 << 20
	batchBytes       = 256 << 10 // web servers refuse a megabyte unless they are told otherwise
	lastPostTimeout  = 2 * time.Second
)

type batch struct {
	ID            string            `json:"id"`               // the same at each try
	Missed        int64             `json:"missed,omitempty"` // notifications lost before these
	Notifications []json.RawMessage `json:"notifications"`
}

type notification struct {
	JID           string    `json:"jid"`
	Offline       bool      `json:"offline"` // the account has no stream. Otherwise only the registered devices lack one
	Count         int       `json:"count"`
	Time          time.Time `json:"time"`
	Sender        string    `json:"sender,omitempty"`
	Body          string    `json:"body,omitempty"`
	Registrations []device  `json:"registrations,omitempty"`
}

type device struct {
	Service  string              `json:"service"`
	Node     string              `json:"node"`
	Resource string              `json:"resource"`
	Options  map[string][]string `json:"options,omitempty"`
}

// hook posts one batch at a time: all that has gathered during the last post.
type hook struct {
	client  *webhook.Client
	waiting *queue[json.RawMessage]
	missed  atomic.Int64 // and not yet reported
	now     func() time.Time
	metrics *metrics.Set
	log     *slog.Logger
}

func newHook(cfg Config) *hook {
	cfg.Webhook.Failed = func() { cfg.Metrics.Push.Inc("post-failed") }
	return &hook{
		client: webhook.New(cfg.Webhook), waiting: newQueue[json.RawMessage](maxUnpostedBytes), now: cfg.Clock.Now, metrics: cfg.Metrics, log: cfg.Log,
	}
}

func (h *hook) add(a alarm, offline bool, woken []registration) {
	n := notification{JID: a.owner, Offline: offline, Count: a.count, Time: h.now().UTC(), Sender: a.sender, Body: a.body}
	for _, r := range woken {
		options := map[string][]string{}
		x, _ := router.Parse([]byte(r.options)) // no element, if there are none
		for field := range form.Entries(x) {
			options[field.Var()] = field.Values()
		}
		delete(options, form.NameField)
		n.Registrations = append(n.Registrations, device{r.service.String(), r.node, r.resource, options})
	}
	if text, _ := json.Marshal(n); !h.waiting.add(text, len(text)) {
		h.metrics.Limited.Inc("push-webhook-queue")
		h.miss()
	}
}

func (h *hook) miss() {
	h.missed.Add(1)
	h.metrics.Push.Inc("missed")
}

// run posts until the server stops, and for a moment longer if something still waits.
func (h *hook) run(serving context.Context) {
	defer h.client.Close()
	ctx, abandon := context.WithCancel(context.WithoutCancel(serving))
	defer abandon()
	context.AfterFunc(serving, func() { time.AfterFunc(lastPostTimeout, abandon) })
	for serving.Err() == nil {
		select {
		case <-h.waiting.ready:
		case <-serving.Done():
		}
		for ctx.Err() == nil && h.post(ctx) {
		}
	}
}

// post reports whether there was anything to post.
func (h *hook) post(ctx context.Context) bool {
	b := batch{ID: rand.Text(), Missed: h.missed.Load(), Notifications: h.waiting.take(batchBytes)}
	if len(b.Notifications) == 0 {
		return false
	}
	body, _ := json.Marshal(b)
	if err := h.client.Deliver(ctx, body); err != nil {
		h.log.Warn("the push webhook did not take a batch", "notifications", len(b.Notifications), "error", err)
		for range b.Notifications {
			h.miss()
		}
		return true
	}
	h.missed.Add(-b.Missed)
	for range b.Notifications {
		h.metrics.Push.Inc("posted")
	}
	return true
}
