// Package push wakes devices that have no stream when a message waits for them (XEP-0357).
//
// A message is only noted where it comes to wait. One goroutine reads the notes (message.go), coalesces them
// (windows.go), reads the registrations and publishes (notify.go). Another feeds the webhook (hook.go). The answers of
// services are judged where they arrive (answers.go). An account that has nothing unread costs nothing here.
package push

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/clock"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/webhook"
	"xmppd/internal/work"
	"xmppd/session"
)

const (
	ns       = "urn:xmpp:push:0"
	nsPubSub = "http://jabber.org/protocol/pubsub"

	answerTopic  = "push" // of a publication's id, and of its answer on the way between nodes
	releaseTopic = "push-released"

	maxNotedBytes = 32 << 20
	noteOverhead  = 128
)

// Store is what push needs from the database.
type Store interface {
	ReadDocuments(ctx context.Context, owners []string, kind account.Kind, nodes []string, newest int) ([]account.Document, error)
	UpdateDocuments(ctx context.Context, jid string, edit func(account.Documents) error) (account.Change, error)
}

// Router is what push needs from the router.
type Router interface {
	Send(xml []byte) error
	Share(owner stanza.JID, topic string, payload []byte)
	Serves(domain string) bool
	Service(of stanza.JID) router.Service
	SetFlag(s *session.Session, f session.Flag, on bool)
	Survive(work func()) bool
}

// Presence is what push needs from package presence.
type Presence interface {
	Changed(ctx context.Context, changes ...account.Change)
	End(s *session.Session, why stanza.StreamError)
}

// Config is what push works with.
type Config struct {
	WithSender, WithBody bool           // what a notification may tell (§9)
	Webhook              webhook.Config // without a URL there is none

	Router     Router
	Store      Store
	Presence   Presence
	Directory  *session.Directory
	Accounts   *session.Accounts
	Background *work.Pool
	Limits     *limits.Live
	Metrics    *metrics.Set
	Clock      clock.Clock
	Log        *slog.Logger
}

// Service sends notifications while it runs.
type Service struct {
	Config
	notes   *queue[note]
	windows windows
	ledger  *ledger
	hook    *hook // nil without a webhook
}

// note is a call of Events.OnUnread.
type note struct {
	owner   *account.Snapshot
	message *session.Stanza
	asleep  *session.Session
}

// Register adds the extension.
func Register(h *router.Handlers, on *router.Events, cfg Config) *Service {
	p := &Service{Config: cfg, notes: newQueue[note](maxNotedBytes), ledger: newLedger()}
	if cfg.Webhook.URL != "" {
		p.hook = newHook(cfg)
	}
	h.Handle(router.Handler{Type: "set", NS: ns, Name: "enable", Scope: router.Own | router.Home, Later: p.enable})
	h.Handle(router.Handler{Type: "set", NS: ns, Name: "disable", Scope: router.Own | router.Home, Later: p.disable})
	h.OnAnswer(answerTopic, p.answered)
	on.OnShare(answerTopic, p.answeredElsewhere)
	on.OnShare(releaseTopic, p.released)
	on.OnMessage(p.reached)
	on.OnUnread(p.unread)
	h.Advertise(router.Own, ns) // §4.1
	return p
}

func (p *Service) unread(owner *account.Snapshot, message *session.Stanza, asleep *session.Session) {
	if !p.wakesAny(owner) {
		return
	}
	if !p.notes.add(note{owner, message, asleep}, noteOverhead+len(message.XML)) {
		p.Metrics.Limited.Inc("push-queue")
	}
}

func (p *Service) wakesAny(owner *account.Snapshot) bool {
	return (owner.HasPush || p.hook != nil) && !owner.Suspended
}

// Run sends notifications until ctx ends.
func (p *Service) Run(ctx context.Context) {
	var posting sync.WaitGroup
	defer posting.Wait()
	if p.hook != nil {
		posting.Go(func() { p.hook.run(ctx) })
	}
	ticks, stop := p.Clock.NewTicker(time.Second)
	defer stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		case <-p.notes.ready:
		}
		p.Router.Survive(func() { p.turn(ctx) })
	}
}

// turn takes in all that was noted since the last, so the busier the server, the more accounts share a read.
func (p *Service) turn(ctx context.Context) {
	now := p.Clock.Now()
	for _, n := range p.notes.take(maxNotedBytes) {
		p.count(n, now)
	}
	due, cut := p.windows.due(now)
	if cut {
		p.Metrics.Limited.Inc("push-windows")
	}
	p.notify(ctx, due, now)
}

// count adds a message to the windows of those whom it should wake.
func (p *Service) count(n note, now time.Time) {
	owner := strings.Clone(n.owner.JID())
	message, err := router.Parse([]byte(n.message.XML))
	if err != nil {
		return
	}
	if n.asleep == nil {
		p.heedRevocation(stanza.Trusted(message.AttrString("from")), owner, message)
	}
	t, worth := p.summarise(owner, message)
	if !worth {
		return
	}
	t.created, t.registered = n.owner.Created, n.owner.HasPush
	if n.asleep == nil {
		t.untaken = true
		p.windows.add(target{owner: owner}, t, now)
		return
	}
	if ticket := n.message.Ticket; ticket != nil {
		t.entry = ticket.ID
	}
	if n.owner.HasPush {
		p.windows.add(target{owner: owner, resource: n.asleep.JID().Resource()}, t, now)
	}
	if !listens(n.asleep.User()) {
		p.windows.add(target{owner: owner}, t, now)
	}
}

// listens reports whether an account has a stream that takes its messages. A session on another node may be detached
// for all that this one knows, and a needless notification is better than none.
func listens(u *session.User) bool {
	for s := range u.Sessions {
		if router.TakesMessages(s.Presence()) && s.Link() != nil {
			return true
		}
	}
	return false
}

// session finds a resource on any node, or returns nil.
func (p *Service) session(owner, resource string) *session.Session {
	return p.Directory.Find(owner).Session(stanza.Trusted(owner + "/" + resource))
}
