package transfer

import (
	"cmp"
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
	columnSalt
	columnStatus
	columnEnabled
	columnDisabled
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
	"salt": columnSalt, "passwordsalt": columnSalt, "serverkey": columnSalt,
	"status": columnStatus, "accountstatus": columnStatus,
	"enabled": columnEnabled, "isenabled": columnEnabled, "active": columnEnabled, "isactive": columnEnabled,
	"disabled": columnDisabled, "isdisabled": columnDisabled, "suspended": columnDisabled, "banned": columnDisabled, "locked": columnDisabled,
}

var (
	accountColumns = []column{columnJID, columnDomain, columnPassword, columnSalt, columnStatus, columnEnabled, columnDisabled}
	contactColumns = []column{columnJID, columnDomain, columnContact, columnName, columnGroup}
	singleColumns  = []column{columnJID, columnDomain, columnPassword, columnContact, columnName} // a file has one at most
)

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
			if l := headerLayout(r, delimiter); r.err == nil && l.complete() && (layout == nil || r.line < layout.header.line) {
				layout = l
			}
		}
	}
	if layout != nil {
		return layout, layout.check(place{in.name, layout.header.line})
	}
	for i, delimiter := range strings.Split(csvDelimiters, "") {
		if layout, err = guessLayout(samples[i], delimiter); layout != nil {
			return layout, nil
		} else if err != nil {
			break
		}
	}
	for i, delimiter := range strings.Split(csvDelimiters, "") {
		switch layout := addressLayout(samples[i], delimiter); {
		case layout == nil:
		case !im.AllowNoPassword:
			return nil, errors.New(`it has addresses, but no column named "password" or "contact"; ` + noPasswordHint)
		case layout.headerless:
			return layout, nil
		default:
			return layout, layout.check(place{in.name, layout.header.line})
		}
	}
	return nil, cmp.Or(err, errors.New(`it is neither XML nor CSV with a header such as "jid,password" or "jid,contact,name,group"`))
}

// complete reports whether the columns are those of accounts with passwords, or of contacts.
func (l *csvLayout) complete() bool {
	return l.has(columnJID) && (l.has(columnPassword) || l.has(columnContact))
}

// addressLayout is for accounts without passwords: a header that names an address, or else a plain list of them.
func addressLayout(rows []row, delimiter string) *csvLayout {
	isAddress := func(c cell) bool { return strings.Contains(c.text, "@") }
	for i, r := range rows {
		if slices.ContainsFunc(r.cells, isAddress) {
			if slices.ContainsFunc(rows[i:], func(r row) bool { return len(r.cells) != 1 || strings.ContainsAny(r.cells[0].text, csvDelimiters) }) {
				return nil
			}
			return &csvLayout{delimiter: delimiter, headerless: true, columns: []column{columnJID}}
		}
		if l := headerLayout(r, delimiter); l.has(columnJID) && !strings.ContainsAny(l.value(r, columnJID), csvDelimiters) {
			return l
		}
	}
	return nil
}

// headerLayout reads r as a header, which it may not be.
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
	return l
}

func (l *csvLayout) check(at place) error {
	if l.has(columnPassword) && l.has(columnContact) {
		return fmt.Errorf("line %d names both a password and a contact: put accounts in one file and contacts in another", at.line)
	}
	used := accountColumns
	if l.has(columnContact) {
		used = contactColumns
	}
	for i, c := range l.columns {
		name := trim(l.header.cells[i].text)
		if !slices.Contains(used, c) {
			c, l.columns[i] = columnOther, columnOther
		}
		if first := slices.Index(l.columns, c); slices.Contains(singleColumns, c) && first < i {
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
		if len(r.cells) < 2 || r.err != nil {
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
	switch first, err := parseAddress(fieldAt(rows[0], 0)); {
	case len(rows[0].cells) > 1 && rows[0].err == nil && (err != nil || first.Local() == ""):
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
