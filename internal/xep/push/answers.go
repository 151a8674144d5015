package push

import (
	"context"
	"crypto/rand"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

// A registration is dropped after so many refusals with no success between, or so many errors over so long (§7.1).
const (
	maxRefusals = 3
	maxErrors   = 20
	maxFailing  = 7 * 24 * time.Hour

	maxRemembered = 1 << 16 // publications, since one may never be answered, and likewise failing registrations
)

// verdict is what an answer says of a registration. Nodes send each other the values, so they never change meaning.
type verdict byte

const (
	accepted verdict = iota
	deferred         // the service is away or busy
	troubled         // the fault may be the service's, and then it is the same for everybody
	refused
)

func judge(answer *router.Inbound) verdict {
	fault := answer.Element.Child(stanza.NSClient, "error")
	switch {
	case answer.Type == "result":
		return accepted
	case fault.AttrString("type") == "wait":
		return deferred
	}
	// For a device that is gone, Conversations' app server says item-not-found and Monal's policy-violation. For
	// trouble with Google or Apple they say recipient-unavailable and bad-request.
	for _, condition := range [...]string{
		"item-not-found", "gone", "forbidden", "not-authorized", "not-allowed", "policy-violation", "registration-required", "feature-not-implemented",
	} {
		if fault.Child(stanza.NSStanzas, condition).Exists() {
			return refused
		}
	}
	return troubled
}

// ledger holds this node's publications that await an answer, and its registrations that are failing.
type ledger struct {
	mu      sync.Mutex
	awaited *simplelru.LRU[string, key]
	failing *simplelru.LRU[key, failures]
}

type failures struct {
	since            time.Time
	errors, refusals int
}

func newLedger() *ledger {
	l := new(ledger)
	l.awaited, _ = simplelru.NewLRU[string, key](maxRemembered, nil) // fails only for a size below 1
	l.failing, _ = simplelru.NewLRU[key, failures](maxRemembered, nil)
	return l
}

// expect returns the id for a publication.
func (l *ledger) expect(of key) string {
	id := answerTopic + ":" + rand.Text()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.awaited.Add(id, of)
	return id
}

// take ends the wait for an id, if it was sent to that service.
func (l *ledger) take(id string, service stanza.JID) (key, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	of, _ := l.awaited.Peek(id)
	return of, of.service == service && l.awaited.Remove(id)
}

// enter notes a verdict, and reports whether the registration has failed for good.
func (l *ledger) enter(of key, v verdict, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	f, known := l.failing.Get(of)
	switch v {
	case accepted:
		l.failing.Remove(of)
		return false
	case deferred:
		return false
	case refused:
		f.refusals++
	}
	if f.errors++; !known {
		f.since = now
	}
	l.failing.Add(of, f)
	return f.refusals >= maxRefusals || f.errors >= maxErrors && now.Sub(f.since) >= maxFailing
}

// answered takes an answer on the node that its service is connected to, which need not be the one that asked.
func (p *Service) answered(in *router.Inbound) {
	if v := judge(in); in.Session == nil && !p.settle(in.ID, in.From, v) {
		p.Router.Share(in.From, answerTopic, append([]byte{byte(v)}, in.ID...))
	}
}

func (p *Service) answeredElsewhere(service stanza.JID, answer []byte) {
	if len(answer) > 0 {
		p.settle(string(answer[1:]), service, verdict(answer[0]))
	}
}

// settle reports whether this node was waiting for that answer.
func (p *Service) settle(id string, service stanza.JID, v verdict) bool {
	of, awaited := p.ledger.take(id, service)
	if !awaited {
		return false
	}
	if p.ledger.enter(of, v, p.Clock.Now()) {
		p.drop(of.owner, func(r registration) bool { return r.key == of })
	}
	if v == accepted {
		p.Metrics.Push.Inc("accepted")
	} else {
		p.Metrics.Push.Inc("failed")
	}
	return true
}

// reached sees the messages that go to a session. One for an account that has none comes as a note.
func (p *Service) reached(in router.Passage) {
	if in.Session == nil && !in.Outgoing {
		p.heedRevocation(in.From, in.To.Bare().String(), in.Element)
	}
}

// heedRevocation drops a registration if a message from its own service says so (§8).
func (p *Service) heedRevocation(from stanza.JID, owner string, message xmlstream.Element) {
	pubsub := message.Child(nsPubSub, "pubsub")
	if pubsub.Child(nsPubSub, "affiliation").AttrString("affiliation") == "none" && !p.Router.Serves(from.Domain()) {
		revoked := address{from, pubsub.AttrString("node")}
		p.drop(owner, func(r registration) bool { return r.address == revoked })
	}
}

// drop removes a registration in the background. If that fails, the next refusal tries again.
func (p *Service) drop(owner string, match func(registration) bool) {
	p.Background.Submit(func(ctx context.Context) {
		if found, err := p.remove(ctx, owner, match); found && err == nil {
			p.Metrics.Push.Inc("dropped")
		}
	})
}
