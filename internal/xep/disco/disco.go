// Package disco answers service discovery (XEP-0030) from what other extensions have registered, and announces the
// server's capabilities (XEP-0115 §6.3).
package disco

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"xmppd/internal/limits"
	"xmppd/internal/metrics"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/work"
	"xmppd/internal/xep/caps"
	"xmppd/internal/xep/rsm"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

const (
	nsInfo  = "http://jabber.org/protocol/disco#info"
	nsItems = "http://jabber.org/protocol/disco#items"
)

// Nodes are the nodes of accounts. Both methods block, and return the children of the result's <query/>.
type Nodes interface {
	Info(ctx context.Context, in *router.Inbound, node string) ([]byte, error)
	// Items lists a node's items, or with an empty node the nodes.
	Items(ctx context.Context, in *router.Inbound, node string) ([]byte, error)
}

// Config is what discovery works with.
type Config struct {
	Domain    string                       // names the server's capabilities
	Services  func(domain string) []string // Router.Services
	Directory *session.Directory
	Nodes     Nodes
	SQL       *work.Pool
	Limits    *limits.Live
	Limited   *metrics.Labelled
}

type service struct {
	Config
	handlers *router.Handlers
	capsNode string
	ver      func() string
}

// Register adds the extension.
func Register(h *router.Handlers, cfg Config) {
	s := &service{Config: cfg, handlers: h, capsNode: "xmpp:" + cfg.Domain}
	s.ver = sync.OnceValue(func() string { // once all extensions have registered
		info, _ := router.Parse(query(nsInfo, "", s.describe(router.Server)))
		return caps.Ver(info)
	})
	feature := sync.OnceValue(func() string {
		c := stanza.AppendAttr([]byte("<c xmlns='http://jabber.org/protocol/caps' hash='sha-1'"), "node", s.capsNode)
		return string(stanza.AppendAttr(c, "ver", s.ver())) + "/>"
	})
	h.AddStreamFeature(func(authenticated bool) string {
		if authenticated {
			return feature()
		}
		return ""
	})
	h.Identify(router.Server, router.Identity{Category: "server", Type: "im", Name: "xmppd"})
	h.Identify(router.Own, router.Identity{Category: "account", Type: "registered"})
	h.Advertise(router.Server, nsInfo, nsItems)
	h.Advertise(router.Own, nsInfo, nsItems)
	for _, ns := range []string{nsInfo, nsItems} {
		h.Handle(router.Handler{Type: "get", NS: ns, Name: "query", Scope: router.Server, Now: s.server})
		h.Handle(router.Handler{Type: "get", NS: ns, Name: "query", Scope: router.Own | router.Others, Now: s.account})
	}
}

func (s *service) server(in *router.Inbound) (*router.Task, error) {
	switch ns, node := string(in.Payload().NS()), in.Payload().AttrString("node"); {
	case ns == nsInfo && (node == "" || node == s.capsNode+"#"+s.ver()):
		in.Result(query(ns, node, s.describe(router.Server)))
	case node == "":
		var items []byte
		for _, domain := range s.Services(cmp.Or(in.To.Domain(), in.From.Domain())) {
			items = appendItem(items, domain)
		}
		return nil, s.answerItems(in, items)
	default:
		return nil, stanza.ErrItemNotFound
	}
	return nil, nil
}

func (s *service) account(in *router.Inbound) (*router.Task, error) {
	if !in.Subscribed() { // as for no account at all (§8)
		return nil, stanza.ErrServiceUnavailable
	}
	ns, node := string(in.Payload().NS()), in.Payload().AttrString("node")
	var children []byte
	list := s.Nodes.Items
	switch {
	case ns == nsInfo && node == "":
		in.Result(query(ns, "", s.describe(router.Own)))
		return nil, nil
	case ns == nsInfo:
		list = s.Nodes.Info
	case node == "":
		for resource := range s.Directory.Find(in.Account.JID()).Sessions {
			if resource.Shown() != nil {
				children = appendItem(children, resource.JID().String())
			}
		}
		if !in.Account.HasPEP {
			return nil, s.answerItems(in, children)
		}
	}
	return router.On(s.SQL, func(ctx context.Context) error {
		more, err := list(ctx, in, node)
		if err != nil {
			return err
		}
		if ns == nsItems {
			return s.answerItems(in, append(children, more...))
		}
		in.Result(query(ns, node, more))
		return nil
	}), nil
}

func (s *service) describe(scope router.Scope) (xml []byte) {
	for _, identity := range s.handlers.Identities(scope) {
		xml = stanza.AppendAttr(stanza.AppendAttr(append(xml, "<identity"...), "category", identity.Category), "type", identity.Type)
		xml = append(stanza.AppendAttr(xml, "name", identity.Name), "/>"...)
	}
	for _, feature := range s.handlers.Features(scope) {
		xml = append(stanza.AppendAttr(append(xml, "<feature"...), "var", feature), "/>"...)
	}
	return xml
}

// answerItems sends a list, or the page of it that is asked for (XEP-0059 §3).
func (s *service) answerItems(in *router.Inbound, items []byte) error {
	node, set := in.Payload().AttrString("node"), rsm.In(in.Payload())
	if !set.Exists() {
		in.Result(query(nsItems, node, items))
		return nil
	}
	wanted, err := rsm.Read(set, s.Limits.Get(), s.Limited)
	if err != nil {
		return err
	}
	list, err := router.Parse(query(nsItems, "", items))
	if err != nil {
		return err
	}
	page, err := rsm.Cut(wanted, slices.Collect(list.Children()), func(item xmlstream.Element) string {
		if node != "" {
			return item.AttrString("name") // XEP-0060 §5.5
		}
		return item.AttrString("jid") + "#" + item.AttrString("node")
	})
	if err != nil {
		return err
	}
	var xml []byte
	for _, item := range page.Items {
		xml = append(xml, item.Raw()...)
	}
	in.Result(query(nsItems, node, page.AppendSet(xml)))
	return nil
}

func appendItem(dst []byte, jid string) []byte {
	return append(stanza.AppendAttr(append(dst, "<item"...), "jid", jid), "/>"...)
}

func query(ns, node string, children []byte) []byte {
	return stanza.AppendRest(stanza.AppendAttr([]byte("<query xmlns='"+ns+"'"), "node", node), "query", children)
}
