package transfer

import (
	"bufio"
	"cmp"
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/google/renameio/v2"

	"xmppd/internal/account"
	"xmppd/internal/archive"
	"xmppd/internal/stanza"
	"xmppd/internal/store"
)

// ExportFile writes the export to a new file that only its owner can read, and gives it its name once it is whole.
func ExportFile(ctx context.Context, db *store.Store, name, domain string) (Counts, error) {
	if info, err := os.Stat(name); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not an ordinary file; to write to standard output, use -", name)
	}
	file, err := renameio.TempFile(filepath.Dir(name), name) // mode 0600
	if err != nil {
		return nil, fmt.Errorf("cannot write %s: %w", name, err)
	}
	defer file.Cleanup() //nolint:errcheck // it acts only after another error
	counts, err := Export(ctx, db, file, domain)
	if err != nil {
		return nil, err
	}
	return counts, file.CloseAtomicallyReplace()
}

// Export writes one snapshot of domain, or of all domains if that is empty, as XEP-0227.
func Export(ctx context.Context, db *store.Store, w io.Writer, domain string) (Counts, error) {
	domain, err := parseDomain(domain)
	if err != nil {
		return nil, err
	}
	secret, err := db.KnownSecret(ctx, archive.SecretName) // if there is none yet, no client has seen an id
	if err != nil {
		return nil, err
	}
	out := bufio.NewWriterSize(w, 256<<10) // it keeps its first error for Write and Flush
	out.WriteString("<?xml version='1.0' encoding='UTF-8'?>\n<server-data xmlns='" + nsPIE + "'>\n")
	counts, host := Counts{}, ""
	err = db.Export(ctx, func(d *account.Dump) error {
		jid := stanza.Trusted(d.JID)
		if domain != "" && jid.Domain() != domain {
			return nil
		}
		if jid.Domain() != host {
			if host != "" {
				out.WriteString("</host>\n")
			}
			host = jid.Domain()
			out.WriteString(startTag("host", "jid", host))
		}
		if err := writeUser(out, d, secret, counts); err != nil {
			return fmt.Errorf("export %s: %w", d.JID, err)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if host != "" {
		out.WriteString("</host>\n")
	} else if domain != "" {
		return nil, fmt.Errorf("there are no accounts of %s", domain)
	}
	out.WriteString("</server-data>\n")
	return counts, out.Flush()
}

func startTag(name, attr, value string) string {
	return string(appendAttr([]byte("<"+name), attr, value)) + ">\n"
}

func writeUser(out *bufio.Writer, d *account.Dump, ids archive.IDs, counts Counts) error {
	user, err := userElement(d)
	if err != nil {
		return err
	}
	out.WriteString(startTag("user", "name", stanza.Trusted(d.JID).Local()))
	for _, part := range user.children {
		_, _ = out.Write(append(part.appendTo(append(out.AvailableBuffer(), ' '), nsPIE), '\n')) // the last write reports it
	}
	if err := writeLog(out, d, ids, counts); err != nil {
		return err
	}
	counts.addDump(d)
	_, err = out.WriteString("</user>\n")
	return err
}

// userWriter builds a <user/> without its messages. Its parts are in a fixed order, so that equal accounts give equal bytes.
type userWriter struct {
	user, extras *element
	err          error
}

func userElement(d *account.Dump) (*element, error) {
	w := &userWriter{user: new(element), extras: newElement(nsExtras, "extras", "suspended", trueOrEmpty(d.Suspended))}
	w.keys("SCRAM-SHA-1", d.SHA1)
	w.keys("SCRAM-SHA-256", d.SHA256)
	w.contacts(d.Contacts)
	w.blocked(d.Blocked)
	w.documents(d.Documents)
	if !d.Activity.At.IsZero() {
		w.extras.add(textElement(nsExtras, "last", d.Activity.Status)).setAttr("stamp", stamp(d.Activity.At))
	}
	if d.Suspended || len(w.extras.children) > 0 {
		w.user.add(w.extras)
	}
	return w.user, w.err
}

func trueOrEmpty(b bool) string {
	if b {
		return "true"
	}
	return ""
}

func textElement(ns, name, text string) *element {
	el := newElement(ns, name)
	if text != "" {
		el.add(&element{text: text})
	}
	return el
}

// parse reads stored XML, so that what is written is known to be well-formed and in one spelling.
func (w *userWriter) parse(stored []byte) []*element {
	if len(stored) == 0 {
		return nil
	}
	all, err := parseElements(string(stored), stanza.NSClient)
	w.err = cmp.Or(w.err, err)
	for _, el := range all {
		el.share()
	}
	return all
}

func (w *userWriter) addIfFilled(parts ...*element) {
	for _, part := range parts {
		if len(part.children) > 0 {
			w.user.add(part)
		}
	}
}

func (w *userWriter) keys(mechanism string, keys *account.Keys) {
	if keys == nil {
		return
	}
	el := w.user.add(newElement(nsSCRAM, "scram-credentials", "mechanism", mechanism))
	el.add(textElement(nsSCRAM, "iter-count", strconv.Itoa(keys.Iterations)))
	el.add(textElement(nsSCRAM, "salt", base64.StdEncoding.EncodeToString(keys.Salt)))
	el.add(textElement(nsSCRAM, "server-key", base64.StdEncoding.EncodeToString(keys.ServerKey)))
	el.add(textElement(nsSCRAM, "stored-key", base64.StdEncoding.EncodeToString(keys.StoredKey)))
}

func (w *userWriter) contacts(contacts []account.Contact) {
	slices.SortFunc(contacts, func(a, b account.Contact) int { return cmp.Compare(a.JID, b.JID) })
	roster := newElement(nsRoster, "query")
	for _, c := range contacts {
		if !c.State.Has(account.Listed) {
			continue
		}
		item := roster.add(newElement(nsRoster, "item", "jid", c.JID, "name", c.Name,
			"subscription", subscriptions[c.State&account.Both], "approved", trueOrEmpty(c.State.Has(account.Approved))))
		if c.State.Has(account.PendingOut) {
			item.setAttr("ask", "subscribe")
		}
		for _, group := range c.Groups {
			item.add(textElement(nsRoster, "group", group))
		}
	}
	w.addIfFilled(roster)
	for _, c := range contacts {
		if c.State.Has(account.PendingIn) {
			request := w.user.add(newElement(stanza.NSClient, "presence", "type", "subscribe", "from", c.JID))
			request.children = w.parse(c.Request)
			if own := request.children; len(own) == 1 && own[0].is(stanza.NSClient, "presence") { // they share its prefixes
				request.children = own[0].children
			}
			request.share()
		}
	}
}

// blocked writes the block list as the default privacy list (XEP-0191 §5), which is the form that XEP-0227 has.
func (w *userWriter) blocked(blocked []string) {
	if len(blocked) == 0 {
		return
	}
	query := w.user.add(newElement(nsPrivacy, "query"))
	query.add(newElement(nsPrivacy, "default", "name", "blocked"))
	list := query.add(newElement(nsPrivacy, "list", "name", "blocked"))
	for i, jid := range slices.Sorted(slices.Values(blocked)) {
		list.add(newElement(nsPrivacy, "item", "type", "jid", "value", jid, "action", "deny", "order", strconv.Itoa(i+1)))
	}
}

func (w *userWriter) documents(docs []account.Document) {
	// The sort is stable because the order of a node's items is their age.
	slices.SortStableFunc(docs, func(a, b account.Document) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Node, b.Node))
	})
	private, nodes, items := newElement(nsPrivate, "query"), newElement(nsPubSubOwner, "pubsub"), newElement(nsPubSub, "pubsub")
	listFor := func(parent *element, name, node string) *element {
		if n := len(parent.children); n > 0 && parent.children[n-1].Name.Local == name && parent.children[n-1].attr("node") == node {
			return parent.children[n-1]
		}
		return parent.add(newElement(parent.Name.Space, name, "node", node))
	}
	for _, doc := range docs {
		body := w.parse(doc.XML)
		switch doc.Kind {
		case account.VCard, account.ArchivePrefs:
			w.user.children = append(w.user.children, body...)
		case account.Private:
			private.children = append(private.children, body...)
		case account.PEPNode:
			for _, form := range body {
				form.dropEmptyFields()
			}
			listFor(nodes, "configure", doc.Node).children = body
		case account.PEPItem:
			listFor(items, "items", doc.Node).add(newElement(nsPubSub, "item", "id", doc.ID)).children = body
		case account.PEPSubscription:
			listFor(nodes, "subscriptions", doc.Node).add(newElement(nsPubSubOwner, "subscription", "jid", doc.ID, "subscription", "subscribed"))
		case account.PushService:
			w.user.add(newElement(nsExtras, "push-service", "jid", doc.Node, "node", doc.ID)).children = body
		default:
			w.err = fmt.Errorf("a document is of the unknown kind %d", doc.Kind)
		}
		w.extras.add(newElement(nsExtras, "document", "kind", strconv.Itoa(int(doc.Kind)), "node", doc.Node, "id", doc.ID, "stamp", stamp(doc.Updated)))
	}
	w.addIfFilled(private, nodes, items)
}
