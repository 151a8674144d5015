package transfer

import (
	"cmp"
	"fmt"
	"io"
	"slices"

	"xmppd/internal/account"
	"xmppd/internal/archive"
	"xmppd/internal/stanza"
)

// writeLog writes an account's archive, entry by entry, and then its offline messages. One that is in both has its
// stanza id in the second, as on other servers, by which an import knows them for one.
func writeLog(out io.Writer, d *account.Dump, ids archive.IDs, counts Counts) error {
	waiting := slices.Clone(d.Waiting)
	if d.Archive != nil {
		results := listWriter{out: out, name: "archive", ns: nsArchive}
		for m, err := range d.Archive {
			if err != nil {
				return err
			}
			message, err := parseMessage(m)
			if err != nil {
				return err
			}
			result := newElement(nsMAM, "result", "id", ids.Of(d.JID, m))
			result.add(newElement(nsForward, "forwarded")).children = []*element{newElement(nsDelay, "delay", "stamp", stamp(m.Place.Time())), message}
			if err := results.write(result); err != nil {
				return err
			}
			if counts[kindArchive]++; m.Waiting {
				counts[kindMessages]++
				waiting = append(waiting, m)
			}
		}
		if err := results.end(); err != nil {
			return err
		}
	}

	slices.SortFunc(waiting, func(a, b account.Entry) int { return cmp.Compare(a.ID, b.ID) })
	offline := listWriter{out: out, name: "offline-messages", ns: nsPIE}
	for _, m := range waiting {
		message, err := parseMessage(m)
		if err != nil {
			return err
		}
		if !m.Dated {
			message.add(serverDelay(d.JID, m.Place.Time()))
		}
		if m.Archived {
			message.add(newElement(nsStanzaID, "stanza-id", "by", d.JID, "id", ids.Of(d.JID, m)))
		}
		if err := offline.write(message); err != nil {
			return err
		}
	}
	return offline.end()
}

func parseMessage(m account.Entry) (*element, error) {
	message, err := parseElement(m.XML, stanza.NSClient)
	if err != nil {
		return nil, fmt.Errorf("its message of %s: %w", stamp(m.Place.Time()), err)
	}
	message.share()
	return message, nil
}

// listWriter writes a child of <user/> with one line for each record, or nothing if there are none.
type listWriter struct {
	out      io.Writer
	name, ns string
	line     []byte // nil before the first
}

func (w *listWriter) write(record *element) error {
	line := w.line[:0]
	if w.line == nil {
		line = fmt.Appendf(nil, " <%s xmlns='%s'>\n", w.name, w.ns)
	}
	w.line = append(record.appendTo(append(line, "  "...), w.ns), '\n')
	_, err := w.out.Write(w.line)
	return err
}

func (w *listWriter) end() (err error) {
	if w.line != nil {
		_, err = fmt.Fprintf(w.out, " </%s>\n", w.name)
	}
	return err
}
