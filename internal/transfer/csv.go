package transfer

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"xmppd/internal/stanza"
	"xmppd/internal/store"
)

func (im *importer) readCSV(in *input, l *csvLayout) error {
	if !l.has(columnContact) {
		in.weight = passwordWeight
	}
	text, err := in.text(im.Encoding)
	if err != nil {
		return err
	}
	kind, header := kindAccounts, "jid,password"
	if l.has(columnContact) {
		kind, header = kindLinks, "jid,contact,name,group"
	} else if !l.has(columnPassword) {
		header = "jid"
	}
	first := &entry{problems: l.remarks}
	if l.headerless {
		first.warn(place{source: in.name}, "no header, so the columns were read as "+header)
	}
	if err := im.emit(first); err != nil {
		return err
	}
	reader := newRowReader(text, l.delimiter)
	for r := range reader.rows {
		e := &entry{place: place{in.name, r.line}}
		switch {
		case r.line < l.header.line:
			e.warn(e.place, "above the header, so it was taken for a title")
		case r.err != nil:
			e.reject(e.place, kind, im.withAddress(l, r))
		case slices.Equal(r.cells, l.header.cells): // files that were joined have it more than once
			continue
		case len(r.cells) > len(l.columns):
			e.reject(e.place, kind, fmt.Errorf("%d cells, but there are %d columns; put a value that holds %q in quotation marks", len(r.cells), len(l.columns), l.delimiter))
		case kind == kindAccounts:
			if err := im.accountRow(e, l, r); err != nil {
				e = rejected(e.place, kind, err)
			}
		default:
			m, err := im.contactRow(l, r)
			if e.reject(e.place, kind, err); err != nil {
				break
			}
			if err := cmp.Or(im.addMutual(e.place, m), im.ctx.Err()); err != nil {
				return err
			}
			continue
		}
		if err := im.emit(e); err != nil {
			return err
		}
	}
	if err := reader.err(); err != nil {
		return im.emit(rejected(place{source: in.name}, kindFiles, fmt.Errorf("%w; the rest of it was not read", err)))
	}
	return im.noteEncoding(in, text)
}

func (l *csvLayout) value(r row, c column) string { return fieldAt(r, slices.Index(l.columns, c)) }

// withAddress names the account of a row that cannot be read, if its address came before the fault.
func (im *importer) withAddress(l *csvLayout, r row) error {
	if jid, err := im.accountJID(l, r, columnJID); err == nil {
		return fmt.Errorf("%s: %w", jid, r.err)
	}
	return r.err
}

// accountJID reads the address of an account, which may be a mere user name if its domain is named elsewhere.
func (im *importer) accountJID(l *csvLayout, r row, c column) (string, error) {
	text := l.value(r, c)
	if text != "" && !strings.Contains(text, "@") {
		domain := cmp.Or(l.value(r, columnDomain), im.Domain)
		if domain == "" {
			return "", fmt.Errorf("%.60q has no domain: write user@domain, or name one with --domain", text)
		}
		jid, err := stanza.NewBare(text, domain)
		return jid.String(), err
	}
	jid, err := parseAddress(text)
	if err == nil && !jid.IsBare() {
		err = fmt.Errorf("%q has a resource, which an account's address does not", text)
	}
	return jid.String(), err
}

func (im *importer) accountRow(e *entry, l *csvLayout, r row) error {
	jid, err := im.accountJID(l, r, columnJID)
	if err != nil {
		return err
	}
	*e = *newAccount(e.place, stanza.Trusted(jid), nil)
	if err := im.passwordCell(e, l, r); err != nil {
		return fmt.Errorf("%s: %w", jid, err)
	}
	e.readStandingColumns(l, r)
	return nil
}

// passwordCell is stricter than a server's own data needs: nothing says that a column named "password" is plain.
func (im *importer) passwordCell(e *entry, l *csvLayout, r row) error {
	for i, c := range l.columns {
		if c == columnSalt && fieldAt(r, i) != "" && l.value(r, columnPassword) != "" {
			return errSalted
		}
	}
	const mend = "; if that is wrong, mend it and import with --overwrite"
	c := cellAt(r, slices.Index(l.columns, columnPassword))
	if l.padded && !c.quoted {
		c.text = strings.Trim(c.text, " \t")
	}
	switch {
	case im.mayBeHash(c.text):
		return errors.New("the password looks like a hash or a stored key; " + literalHint)
	case !c.quoted && c.text != trim(c.text):
		e.warn(e.place, "the password starts or ends with a space, which was kept"+mend)
	case strings.ContainsAny(c.text, "‘’“”„"):
		e.warn(e.place, "the password has a curly quotation mark, as an editor may make of a straight one"+mend)
	}
	return e.setPassword(c.text, &im.Options)
}

func (im *importer) contactRow(l *csvLayout, r row) (m store.Mutual, err error) {
	m.Name = l.value(r, columnName)
	if m.Owner, err = im.accountJID(l, r, columnJID); err != nil {
		return m, err
	}
	if m.Contact, err = im.accountJID(l, r, columnContact); err != nil {
		return m, fmt.Errorf("contact: %w", err)
	}
	if m.Owner == m.Contact {
		return m, errors.New(m.Owner + " cannot be its own contact")
	}
	for i, c := range l.columns {
		if group := fieldAt(r, i); c == columnGroup && group != "" {
			m.Groups = append(m.Groups, group)
		}
	}
	if err := checkLabels(m.Name, m.Groups); err != nil {
		return m, fmt.Errorf("contact %s: %w", m.Contact, err)
	}
	return m, nil
}
