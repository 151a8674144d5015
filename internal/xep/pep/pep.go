// Package pep makes every account a publish-subscribe service (XEP-0163). Sections cited are those of XEP-0060.
//
// Nodes and items live in the database. What logins need of them is also in the owner's snapshot, as an account.Summary.
// A contact's subscription is not stored: each notification derives it from the owner's roster and the contact's capabilities.
// Each node notifies its own sessions. Everyone else is sent a message by the publisher's node.
package pep

import (
	"context"
	"hash/maphash"
	"log/slog"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/metrics"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/work"
	"xmppd/internal/xep/rsm"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

const (
	ns      = "http://jabber.org/protocol/pubsub"
	nsOwner = ns + "#owner"
	nsEvent = ns + "#event"

	maxName = 1023 // bytes of a node's or an item's id (§4.6.1)
)

var features = []string{
	"access-open", "access-presence", "access-roster", "access-whitelist", "auto-create", "auto-subscribe", "config-node",
	"config-node-max", "create-and-configure", "create-nodes", "delete-items", "delete-nodes", "filtered-notifications",
	"item-ids", "last-published", "multi-items", "persistent-items", "presence-notifications", "presence-subscribe",
	"publish", "publish-options", "purge-nodes", "retract-items", "retrieve-default", "retrieve-items",
	"retrieve-subscriptions", "rsm", "subscribe",
}

// Store is what PEP needs from the database.
type Store interface {
	Load(ctx context.Context, jid string) (*account.Record, error)
	ReadDocument(ctx context.Context, owner string, kind account.Kind, node, id string) (*account.Document, error)
	ReadDocuments(ctx context.Context, owners []string, kind account.Kind, nodes []string, newest int) ([]account.Document, error)
	UpdateDocuments(ctx context.Context, jid string, edit func(account.Documents) error) (account.Change, error)
}

// Router is what PEP needs from the router.
type Router interface {
	Post(xml []byte)
	Share(owner stanza.JID, topic string, payload []byte)
	Serves(domain string) bool
	Service(of stanza.JID) router.Service
}

// Caps is what PEP needs to know of capabilities (XEP-0115). Those of a session are in the session.
type Caps interface {
	OnInterest(own func(s *session.Session, nodes []string), foreign func(account, resource stanza.JID, nodes []string))
	Foreign(account, contact stanza.JID) map[stanza.JID]*session.Caps
}

// Config is what PEP works with.
type Config struct {
	Router Router
	Store  Store
	Caps   Caps
	// Changed puts a commit into effect, and Seen says when accounts were last seen online. Both block.
	Changed func(ctx context.Context, changes ...account.Change)
	Seen    func(ctx context.Context, jids []string) (map[string]account.Activity, error)

	Directory             *session.Directory
	Accounts              *session.Accounts
	LastItems, Background *work.Pool
	Limits                *limits.Live
	Metrics               *metrics.Set
	Now                   func() time.Time
	Log                   *slog.Logger
}

// Service is safe for concurrent use. Only the methods that take a context block.
type Service struct {
	cfg     Config
	seed    maphash.Seed
	stripes [1024]stripe
}

// Register adds the extension.
func Register(h *router.Handlers, on *router.Events, cfg Config) *Service {
	p := &Service{cfg: cfg, seed: maphash.MakeSeed()}
	for _, typ := range []string{"get", "set"} {
		for _, space := range []string{ns, nsOwner} {
			h.Handle(router.Handler{Type: typ, NS: space, Name: "pubsub", Scope: router.Own | router.Others, Later: p.handle})
		}
	}
	h.HandlePresence(p.followApprovals)
	cfg.Caps.OnInterest(p.interested, p.interestedAbroad)
	on.OnShare(topic, p.onEvent)
	on.OnAccount(p.onAccount)
	on.OnAvailable(p.onAvailable)
	h.Identify(router.Own, router.Identity{Category: "pubsub", Type: "pep"})
	h.Identify(router.Server, router.Identity{Category: "pubsub", Type: "pep"}) // where older clients look
	h.Advertise(router.Own, ns, rsm.NS)                                         // XEP-0059 §4
	for _, feature := range features {
		h.Advertise(router.Own, ns+"#"+feature)
	}
	return p
}

// request is a pubsub IQ. verb is the child that says what to do.
type request struct {
	*router.Inbound
	verb xmlstream.Element
	node string
}

type operation struct{ typ, ns, verb string }

var operations = map[operation]struct {
	run             func(*Service, context.Context, request) error
	anyone, anyNode bool // it is not only for the owner; it need not name a node
}{
	{"get", ns, "items"}:          {run: (*Service).items, anyone: true},
	{"set", ns, "subscribe"}:      {run: (*Service).subscribe, anyone: true},
	{"set", ns, "unsubscribe"}:    {run: (*Service).unsubscribe, anyone: true},
	{"get", ns, "subscriptions"}:  {run: (*Service).subscriptions, anyone: true, anyNode: true},
	{"set", ns, "publish"}:        {run: (*Service).publish},
	{"set", ns, "retract"}:        {run: (*Service).retract},
	{"set", ns, "create"}:         {run: (*Service).create},
	{"get", nsOwner, "configure"}: {run: (*Service).configuration},
	{"set", nsOwner, "configure"}: {run: (*Service).configure},
	{"get", nsOwner, "default"}:   {run: (*Service).defaults, anyNode: true},
	{"set", nsOwner, "purge"}:     {run: (*Service).purge},
	{"set", nsOwner, "delete"}:    {run: (*Service).delete},
}

// unsupported names the feature that each remaining verb belongs to.
var unsupported = map[operation]string{
	{"get", ns, "options"}: "subscription-options", {"set", ns, "options"}: "subscription-options",
	{"get", ns, "default"}: "subscription-options", {"get", ns, "affiliations"}: "retrieve-affiliations",
	{"get", nsOwner, "affiliations"}: "modify-affiliations", {"set", nsOwner, "affiliations"}: "modify-affiliations",
	{"get", nsOwner, "subscriptions"}: "manage-subscriptions", {"set", nsOwner, "subscriptions"}: "manage-subscriptions",
}

func (p *Service) handle(ctx context.Context, in *router.Inbound) error {
	err := stanza.ErrBadRequest.Because("That is not a pubsub request")
	for verb := range in.Payload().Children() {
		key := operation{in.Type, string(verb.NS()), string(verb.Name())}
		op, known := operations[key]
		switch node := verb.AttrString("node"); {
		case !known:
			if feature := unsupported[key]; feature != "" {
				err = errUnsupported(feature)
			}
		case !op.anyone && !in.Own():
			return stanza.ErrForbidden.Because("Only the account's owner may do that")
		case node == "" && key.verb == "create": // §8.1.1
			return detailed(stanza.ErrNotAcceptable, "nodeid-required")
		case node == "" && !op.anyNode:
			return detailed(stanza.ErrBadRequest, "nodeid-required")
		case len(node) > maxName:
			return stanza.ErrNotAcceptable.Because("The node's name is too long")
		default:
			return op.run(p, ctx, request{in, verb, node})
		}
	}
	return err
}

var errNoNode = stanza.ErrItemNotFound.Because("There is no such node")

func detailed(err stanza.Error, condition string) stanza.Error {
	err.Detail = "<" + condition + " xmlns='" + ns + "#errors'/>"
	return err
}

func errUnsupported(feature string) stanza.Error {
	return detailed(stanza.ErrFeatureNotImplemented, "unsupported feature='"+feature+"'")
}

// element writes an element with attributes given as name and value in turn. It leaves out the empty ones.
func element(name string, children []byte, attributes ...string) []byte {
	xml := []byte("<" + name)
	for i := 0; i < len(attributes); i += 2 {
		xml = stanza.AppendAttr(xml, attributes[i], attributes[i+1])
	}
	return stanza.AppendRest(xml, name, children)
}

func (q request) result(children []byte) {
	q.Result(element("pubsub", children, "xmlns", string(q.Payload().NS())))
}

// headline starts the message that carries an event. That type is never stored offline.
func headline(owner string, to stanza.JID) stanza.Head {
	return stanza.Head{Name: "message", Type: "headline", From: stanza.Trusted(owner), To: to}
}

func notification(owner string, to stanza.JID, children []byte) []byte {
	return headline(owner, to).Append(nil, children)
}

func eventElement(child []byte) []byte { return element("event", child, "xmlns", nsEvent) }

func itemEvent(item account.Document, c config) []byte {
	if !c.is(deliverPayloads) {
		item.XML = nil
	}
	return eventElement(element("items", element("item", item.XML, "id", item.ID), "node", item.Node))
}

func lastItemEvent(item account.Document, c config) []byte {
	return appendDelay(itemEvent(item, c), item.Updated)
}

// appendDelay dates a last item, so that a client can tell it from news (§6.1.7).
func appendDelay(dst []byte, published time.Time) []byte {
	dst = append(dst, "<delay xmlns='urn:xmpp:delay' stamp='"...)
	return append(published.UTC().AppendFormat(dst, time.RFC3339), "'/>"...)
}
