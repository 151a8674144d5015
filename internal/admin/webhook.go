package admin

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/cenkalti/backoff/v5"
)

const (
	batchEvery     = 250 * time.Millisecond
	maxBatch       = 1000
	postTimeout    = 10 * time.Second
	retryFor       = time.Minute
	signatureField = "Xmppd-Signature"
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
	client   *http.Client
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
	s.client = &http.Client{
		Transport: http.DefaultTransport.(*http.Transport).Clone(),
		Timeout:   postTimeout,
		// Users' presence goes only where the settings say.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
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
	s.client.CloseIdleConnections()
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
	_, err := backoff.Retry(ctx, func() (struct{}, error) {
		err := s.post(ctx, body)
		if err != nil {
			s.failures.Add(1)
		}
		return struct{}{}, err
	}, backoff.WithMaxElapsedTime(retryFor))
	if err != nil {
		s.cfg.Log.Warn("the webhook did not take a batch", "events", len(events), "error", err)
		return false
	}
	s.missed, s.gap = 0, false
	return true
}

func (s *sender) post(ctx context.Context, body []byte) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, s.cfg.Webhook.URL, bytes.NewReader(body))
	if err != nil {
		return errors.New("webhook-url is not a URL")
	}
	// The time is signed too, so that a receiver can refuse a replay.
	now := strconv.FormatInt(s.cfg.Clock.Now().Unix(), 10)
	mac := hmac.New(sha256.New, []byte(s.cfg.Webhook.Secret))
	mac.Write([]byte(now + "."))
	mac.Write(body)
	request.Header.Set(signatureField, "t="+now+",v1="+hex.EncodeToString(mac.Sum(nil)))
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("User-Agent", "xmppd/"+s.cfg.Version)

	response, err := s.client.Do(request)
	if failed, ok := errors.AsType[*url.Error](err); ok {
		return failed.Err // without the URL, which may hold a secret
	} else if err != nil {
		return err
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, 4096) // lets the connection be used again
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("it answered %d", response.StatusCode)
	}
	return nil
}
