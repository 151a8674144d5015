package transfer

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
)

// sampleRows is how far into a file its header is looked for.
const sampleRows = 50

type column int

const (
	columnOther column = iota
	columnJID
	columnPassword
	columnContact
	columnName
	columnGroup
	columnDomain
	columnUser // stands for columnJID if there is none
)

var columnNames = map[string]column{
	"jid": columnJID, "jabberid": columnJID, "xmppaddress": columnJID,
	"user": columnUser, "username": columnUser, "account": columnUser, "address": columnUser, "login": columnUser,
	"password": columnPassword, "pass": columnPassword, "passwd": columnPassword,
	"contact": columnContact, "contactjid": columnContact,
	"name": columnName, "nick": columnName, "nickname": columnName, "contactname": columnName,
	"group": columnGroup, "groups": columnGroup, "groupname": columnGroup,
	"domain": columnDomain, "host": columnDomain,
}

// csvLayout is how to read the rows of one file.
type csvLayout struct {
	delimiter  string
	columns    []column
	header     row  // its line is 0 if there is none
	padded     bool // the header has spaces around its cells, so those around others are layout too
	remarks    []problem
	headerless bool
}

func (l *csvLayout) has(c column) bool { return slices.Contains(l.columns, c) }

// inspectCSV reads the whole file once, so that a doubtful code page stops the import before it has begun.
func (im *importer) inspectCSV(in *input) (*csvLayout, error) {
	text, err := in.preview(im.Encoding)
	if err != nil {
		return nil, err
	}
	var sample strings.Builder
	if _, err := io.CopyN(&sample, text, 2*maxLineBytes); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if _, err := io.Copy(io.Discard, text); err != nil {
		return nil, err
	}
	var samples [len(csvDelimiters)][]row
	var layout *csvLayout
	for i, delimiter := range strings.Split(csvDelimiters, "") {
		reader := newRowReader(strings.NewReader(sample.String()), delimiter)
		for r := range reader.rows {
			if samples[i] = append(samples[i], r); len(samples[i]) == sampleRows {
				break
			}
			if l := headerLayout(r, delimiter); l != nil && (layout == nil || r.line < layout.header.line) {
				layout = l
			}
		}
	}
	if layout != nil {
		return layout, layout.check(place{in.name, layout.header.line})
	}
	for i, delimiter := range strings.Split(csvDelimiters, "") {
		if layout, err := guessLayout(samples[i], delimiter); layout != nil || err != nil {
			return layout, err
		}
	}
	return nil, errors.New(`it is neither XML nor CSV with a header such as "jid,password" or "jid,contact,name,group"`)
}

// headerLayout returns nil if r is not a header.
func headerLayout(r row, delimiter string) *csvLayout {
	l := &csvLayout{delimiter: delimiter, header: r}
	for _, c := range r.cells {
		name := strings.Map(func(r rune) rune {
			if !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '@' {
				return -1
			}
			return unicode.ToLower(r)
		}, c.text)
		l.columns = append(l.columns, columnNames[name])
		l.padded = l.padded || !c.quoted && c.text != trim(c.text)
	}
	if i := slices.Index(l.columns, columnUser); i >= 0 && !l.has(columnJID) {
		l.columns[i] = columnJID
	}
	if !l.has(columnJID) || !l.has(columnPassword) && !l.has(columnContact) {
		return nil
	}
	return l
}

func (l *csvLayout) check(at place) error {
	if l.has(columnPassword) && l.has(columnContact) {
		return fmt.Errorf("line %d names both a password and a contact: put accounts in one file and contacts in another", at.line)
	}
	for i, c := range l.columns {
		name := trim(l.header.cells[i].text)
		if c == columnUser || l.has(columnPassword) && (c == columnName || c == columnGroup) {
			c, l.columns[i] = columnOther, columnOther
		}
		if first := slices.Index(l.columns, c); c != columnOther && c != columnGroup && first < i {
			return fmt.Errorf("line %d has the columns %q and %q, which mean the same: remove one", at.line, trim(l.header.cells[first].text), name)
		}
		if c == columnOther {
			l.remarks = append(l.remarks, problem{place: at, text: fmt.Sprintf("column %d, %q, is not imported", i+1, name)})
		}
	}
	return nil
}

// guessLayout reads a file with no header by its values. It returns nil, nil if the rows do not start with addresses.
func guessLayout(rows []row, delimiter string) (*csvLayout, error) {
	domains, width, total := map[string]bool{}, 0, 0
	var seconds []string
	for _, r := range rows {
		if len(r.cells) < 2 {
			continue
		}
		total++
		if jid, err := parseAddress(r.cells[0].text); err == nil && jid.Local() != "" {
			domains[jid.Domain()] = true
			seconds = append(seconds, r.cells[1].text)
			width = max(width, len(r.cells))
		}
	}
	if len(seconds) == 0 || 2*len(seconds) < total {
		return nil, nil
	}
	addresses, neighbours := 0, 0
	for _, second := range seconds {
		if jid, err := parseAddress(second); err == nil && jid.Local() != "" {
			if domains[jid.Domain()] {
				neighbours++
			}
			if domains[jid.Domain()] || strings.Contains(jid.Domain(), ".") {
				addresses++
			}
		}
	}
	l := &csvLayout{delimiter: delimiter, headerless: true}
	switch first, err := parseAddress(cellAt(rows[0], 0)); {
	case len(rows[0].cells) > 1 && (err != nil || first.Local() == ""):
		return nil, fmt.Errorf(`line %d looks like a header, but does not name the columns "jid" and "password", or "jid" and "contact"`, rows[0].line)
	case addresses == 0 && width == 2:
		l.columns = []column{columnJID, columnPassword}
	case neighbours == len(seconds) && width <= 4:
		l.columns = []column{columnJID, columnContact, columnName, columnGroup}
	default:
		return nil, errors.New(`it has no header, and its values do not tell passwords from contacts: add a first line such as "jid,password" or "jid,contact,name,group"`)
	}
	return l, nil
}

func cellAt(r row, i int) string {
	if i < 0 || i >= len(r.cells) {
		return ""
	}
	return r.cells[i].text
}
