package admin

import (
	"bufio"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

// events opens a stream, and returns a function that reads its next event.
func (p *port) events(query string, headers ...string) func() (name, data string) {
	lines := bufio.NewScanner(p.open(http.MethodGet, "/api/v1/presence/events"+query, headers...).Body)
	next := func() (name, data string) {
		for lines.Scan() {
			if value, ok := strings.CutPrefix(lines.Text(), "event: "); ok {
				name = value
			} else if value, ok := strings.CutPrefix(lines.Text(), "data: "); ok {
				return name, value
			}
		}
		return "end", ""
	}
	if name, _ := next(); name != "ready" {
		p.t.Fatalf("the stream began with %q", name)
	}
	return next
}

func TestEventsAreFiltered(t *testing.T) {
	p := startPort(t, Webhook{})
	next := p.events("?jid=Ana@localhost&domain=b.test")
	for _, jid := range []string{"ben@localhost", "ana@localhost", "ana@a.test", "cy@b.test"} {
		p.cfg.Events.Publish(Event{JID: jid, Resource: Resource{Status: "\n\nevent: missed\ndata: {}\n\n"}})
	}
	for _, want := range []string{"ana@localhost", "cy@b.test"} {
		if name, data := next(); name != "presence" || !strings.Contains(data, want) {
			t.Errorf("got %s %s, want %s", name, data, want)
		}
	}
	p.Close(t.Context())
	if name, data := next(); name != "end" || p.cfg.Events.Wanted() {
		t.Errorf("after Close: %s %s", name, data)
	}
}

func TestMisspeltFilterIsRefused(t *testing.T) {
	p := startPort(t, Webhook{})
	for _, query := range []string{"jids=a@b", "jid=@", "jid=a@b;c"} {
		if status, body := p.get("/api/v1/presence/events?" + query); status != http.StatusBadRequest {
			t.Errorf("%s: %d %s", query, status, body)
		}
	}
}

func TestSlowConsumerIsToldWhatItMissed(t *testing.T) {
	p := startPort(t, Webhook{})
	next := p.events("")
	published, status := 0, strings.Repeat("x", 16<<10)
	for ; p.cfg.Events.missed.Load() < 10; published++ {
		p.cfg.Events.Publish(Event{JID: "ana@localhost", Resource: Resource{Priority: published, Status: status}})
	}
	for seen := 0; seen < published; {
		var event struct{ Count, Priority int }
		name, data := next()
		if err := json.Unmarshal([]byte(data), &event); err != nil || name == "presence" && event.Priority != seen {
			t.Fatalf("expected event %d or word of a gap, got %s %d (%v)", seen, name, event.Priority, err)
		}
		seen += max(1, event.Count)
	}
}

func TestReturningConsumerIsToldOfTheGap(t *testing.T) {
	if name, _ := startPort(t, Webhook{}).events("", "Last-Event-ID", "1")(); name != "missed" {
		t.Error(name)
	}
}

// receiver checks each post's signature as docs/api.md says to, and answers with the given statuses and then with 204.
func receiver(t *testing.T, statuses ...int) (Webhook, <-chan batch) {
	batches := make(chan batch, 100)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		var at int64
		var signature []byte
		_, _ = fmt.Sscanf(r.Header.Get("Xmppd-Signature"), "t=%d,v1=%x", &at, &signature)
		mac := hmac.New(sha256.New, []byte("key"))
		fmt.Fprintf(mac, "%d.%s", at, body)
		var b batch
		if err := json.Unmarshal(body, &b); err != nil || !hmac.Equal(signature, mac.Sum(nil)) || r.URL.Path != "/" {
			t.Errorf("a bad post to %s: %v", r.URL, err)
		}
		if len(statuses) > 0 {
			w.Header().Set("Location", "/elsewhere")
			w.WriteHeader(statuses[0])
			statuses = statuses[1:]
		}
		batches <- b
	}))
	t.Cleanup(server.Close)
	return Webhook{server.URL, "key"}, batches
}

func TestWebhookBatchesSignsAndRetries(t *testing.T) {
	hook, batches := receiver(t, http.StatusTemporaryRedirect)
	p := startPort(t, hook)
	p.cfg.Events.Publish(Event{JID: "elsewhere@localhost", Remote: true})
	for i := range maxBatch + 1 {
		p.cfg.Events.Publish(Event{JID: "ana@localhost", Resource: Resource{Priority: i}})
	}
	p.clock.Advance(batchEvery)
	refused, again, rest := <-batches, <-batches, <-batches
	if again.ID != refused.ID || rest.ID == again.ID || len(again.Events) != maxBatch || len(rest.Events) != 1 || rest.Events[0].Priority != maxBatch {
		t.Errorf("batches %s, %s and %s, of %d and %d", refused.ID, again.ID, rest.ID, len(again.Events), len(rest.Events))
	}
}

func TestWebhookHearsOfOverflowAndGetsTheLastEvents(t *testing.T) {
	hook, batches := receiver(t)
	p := startPort(t, hook)
	p.cfg.Events.Publish(Event{JID: "ana@localhost"})
	p.cfg.Events.Publish(Event{JID: "ben@localhost", Resource: Resource{Status: strings.Repeat("x", maxQueuedBytes)}})
	p.Close(t.Context())
	if first, second := <-batches, <-batches; len(first.Events) != 1 || first.Missed != 0 || second.Missed != 1 {
		t.Errorf("%+v, then %+v", first, second)
	}
}

func TestWebhookHearsOnceOfAStartAndOfALostNode(t *testing.T) {
	hook, batches := receiver(t)
	p := startPort(t, hook)
	for _, cause := range []string{"a start", "a lost node"} {
		p.clock.Advance(batchEvery)
		first := <-batches
		p.cfg.Events.Publish(Event{JID: "ana@localhost"})
		p.clock.Advance(batchEvery)
		if second := <-batches; !first.Gap || second.Gap || len(second.Events) != 1 {
			t.Errorf("after %s: %+v, then %+v", cause, first, second)
		}
		p.cfg.Events.Gap()
	}
}
