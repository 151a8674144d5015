package transfer

import (
	"bufio"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"slices"

	"xmppd/internal/stanza"
)

const maxIncludeDepth = 8

// xmlFile streams one file of an XEP-0227 export. Only one record of one <user/> is held as a tree at a time.
type xmlFile struct {
	*importer
	folder   *os.Root // includes cannot leave it, not even by a symbolic link
	chain    []string // this file's path within folder, after those that include it
	name     string
	decoder  *decoder
	cutShort string // the account in which an error ended the file
}

func (f *xmlFile) at(el *element) place { return place{f.name, el.line} }

// scope is where in an export an element stands.
type scope struct {
	host string
	user *userReader
}

// readXML reads a file in folder. A fault in the file is reported and ends only that file; an error ends the import.
func (im *importer) readXML(folder *os.Root, chain []string, in *input, within scope) error {
	text, err := in.text(im.Encoding)
	if err != nil {
		return im.emit(rejected(place{source: in.name}, kindFiles, err))
	}
	f := &xmlFile{importer: im, folder: folder, chain: chain, name: in.name, decoder: newDecoder(bufio.NewReaderSize(text, 16<<10))}
	err = f.children(within)
	switch {
	case im.stopped != nil:
		return im.stopped
	case errors.Is(err, io.EOF):
		return im.noteEncoding(in, text)
	}
	at := place{source: f.name} // an error in decoding names its own line
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		at.line, err = syntax.Line, errors.New("not well-formed XML: "+syntax.Msg)
	} else if errors.Is(err, longToken{}) {
		at.line = f.decoder.line
	}
	if within.user != nil {
		within.user.lose(at, err)
		return nil
	}
	if f.cutShort != "" {
		err = fmt.Errorf("%s: %w", f.cutShort, err)
	}
	return im.emit(rejected(at, kindFiles, fmt.Errorf("%w; the rest of the file was not read", withEncodingHint(err))))
}

// children reads up to the end of the open element, or returns io.EOF at the end of the file.
func (f *xmlFile) children(within scope) error {
	return f.decoder.each(func(start *element) error { return f.element(start, within) })
}

func (el *element) isPIE(name string) bool {
	return el.is(nsPIE, name) || el.is(nsOldPIE, name) || el.is("", name)
}

func (f *xmlFile) element(start *element, within scope) error {
	at := f.at(start)
	switch {
	case start.is(nsInclude, "include"):
		if err := f.include(start, within); err != nil {
			return err
		}
	case within.user != nil:
		return within.user.read(f, start)
	case start.isPIE("server-data") && within.host == "" && !f.inServerData:
		f.inServerData = true
		defer func() { f.inServerData = false }()
		return f.enter(start, within)
	case start.isPIE("host") && within.host == "":
		host, err := parseDomain(cmp.Or(start.attr("jid"), f.Domain))
		if host != "" {
			return f.enter(start, scope{host: host}, "jid")
		}
		err = cmp.Or(err, errors.New("it has no jid, and there is no --domain"))
		if err := f.emit(rejected(at, "hosts", fmt.Errorf("<host>: %w; its users were not read", err))); err != nil {
			return err
		}
	case start.isPIE("user"):
		return f.user(start, within.host)
	default:
		e := &entry{}
		if within.host == "" && !f.inServerData {
			e.reject(at, kindFiles, fmt.Errorf("not an XEP-0227 export: its root is <%s xmlns=%q>", start.Name.Local, start.Name.Space))
		} else {
			e.unknown(at, start)
		}
		if err := f.emit(e); err != nil {
			return err
		}
	}
	return f.decoder.skip(1)
}

// enter reads the children of an element that holds users, and whose attributes are known.
func (f *xmlFile) enter(start *element, within scope, known ...string) error {
	e := &entry{}
	if e.unknownAttributes(f.at(start), start, known...); len(e.problems) > 0 {
		if err := f.emit(e); err != nil {
			return err
		}
	}
	return f.children(within)
}

func (f *xmlFile) user(start *element, host string) error {
	if host == "" {
		host = f.Domain
	}
	jid, err := stanza.NewBare(trim(start.attr("name")), host)
	if host == "" {
		err = fmt.Errorf("user %q is in no <host>: name its domain with --domain", start.attr("name"))
	}
	u := &userReader{entry: newAccount(f.at(start), jid, err), now: f.now}
	if u.dump == nil {
		if err := f.emit(u.entry); err != nil {
			return err
		}
		return f.decoder.skip(1)
	}
	u.start(start, &f.Options)
	if err := f.children(scope{host: host, user: u}); err != nil {
		f.cutShort = u.dump.JID
		return err // half an account is not imported, or a second run would take it for whole
	}
	return f.emit(u.end())
}

// include follows XEP-0227 §5. Deeper includes are users' data, and never get here.
func (f *xmlFile) include(start *element, within scope) error {
	href := start.attr("href")
	name, in, err := f.openIncluded(start)
	if err != nil {
		err = fmt.Errorf("cannot include %q: %w", href, err)
		if within.user != nil {
			within.user.lose(f.at(start), err)
			return nil
		}
		return f.emit(rejected(f.at(start), kindFiles, err))
	}
	defer in.Close()
	return f.readXML(f.folder, append(slices.Clip(f.chain), name), in, within)
}

func (f *xmlFile) openIncluded(start *element) (string, *input, error) {
	href := start.attr("href")
	if parse := start.attr("parse"); href == "" || parse != "" && parse != "xml" || start.attr("xpointer") != "" {
		return "", nil, errors.New("only an href to a whole XML file is supported")
	}
	if u, err := url.Parse(href); path.IsAbs(href) || err == nil && u.Scheme != "" {
		return "", nil, errors.New("only files in the export's own folder are read")
	}
	dir := path.Dir(f.chain[len(f.chain)-1])
	name := path.Join(dir, href)
	if unescaped, err := url.PathUnescape(href); err == nil && unescaped != href {
		if _, err := f.folder.Stat(name); err != nil { // exporters differ on whether they escape
			name = path.Join(dir, unescaped)
		}
	}
	switch {
	case !filepath.IsLocal(name):
		return "", nil, errors.New("only files in the export's own folder are read")
	case len(f.chain) > maxIncludeDepth:
		return "", nil, fmt.Errorf("includes are nested more than %d deep", maxIncludeDepth)
	}
	in, err := f.openOnce(f.folder, name)
	if err == nil {
		f.total.Add(in.size)
	}
	return name, in, err
}
