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

// xmlFile streams one file of an XEP-0227 export. Only one child of one <user/> is held as a tree at a time.
type xmlFile struct {
	*importer
	folder  *os.Root // includes cannot leave it, not even by a symbolic link
	chain   []string // this file's path within folder, after those that include it
	decoder *xml.Decoder
	at      place
}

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
	bounded := &tokenBound{Reader: bufio.NewReaderSize(text, 16<<10)}
	f := &xmlFile{importer: im, folder: folder, chain: chain, decoder: xml.NewDecoder(bounded), at: place{source: in.name}}
	f.decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil } // textfile has seen to it
	err = f.children(within)
	switch {
	case im.stopped != nil:
		return im.stopped
	case errors.Is(err, io.EOF):
		return im.noteEncoding(in, text)
	}
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		f.at.line, err = syntax.Line, errors.New("not well-formed XML: "+syntax.Msg)
	} else {
		f.at.line = 0 // an error in decoding names its own line
	}
	if within.user != nil {
		within.user.lose(f.at, err)
		return nil
	}
	return im.emit(rejected(f.at, kindFiles, fmt.Errorf("%w; the rest of the file was not read", withEncodingHint(err))))
}

// children reads up to the end of the open element, or returns io.EOF at the end of the file.
func (f *xmlFile) children(within scope) error {
	for {
		line, _ := f.decoder.InputPos()
		token, err := f.decoder.Token()
		if err != nil {
			return err
		}
		switch token := token.(type) {
		case xml.EndElement:
			return nil
		case xml.StartElement:
			f.at.line = line
			if err := f.element(&element{StartElement: token}, within); err != nil {
				return err
			}
		}
	}
}

func (el *element) isPIE(name string) bool {
	return el.is(nsPIE, name) || el.is(nsOldPIE, name) || el.is("", name)
}

func (f *xmlFile) element(start *element, within scope) error {
	at := f.at
	switch {
	case start.is(nsInclude, "include"):
		if err := f.include(start, within); err != nil {
			return err
		}
	case within.user != nil:
		return f.userData(start, within.user)
	case start.isPIE("server-data") && within.host == "" && !f.inServerData:
		f.inServerData = true
		defer func() { f.inServerData = false }()
		return f.children(within)
	case start.isPIE("host") && within.host == "":
		host, err := parseDomain(cmp.Or(start.attr("jid"), f.Domain))
		if host != "" {
			return f.children(scope{host: host})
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
	return f.decoder.Skip()
}

func (f *xmlFile) user(start *element, host string) error {
	if host == "" {
		host = f.Domain
	}
	jid, err := stanza.NewBare(trim(start.attr("name")), host)
	if host == "" {
		err = fmt.Errorf("user %q is in no <host>: name its domain with --domain", start.attr("name"))
	}
	u := &userReader{entry: newAccount(f.at, jid, err), now: f.now}
	if u.dump == nil {
		if err := f.emit(u.entry); err != nil {
			return err
		}
		return f.decoder.Skip()
	}
	u.start(start)
	if err := f.children(scope{host: host, user: u}); err != nil {
		return err // half an account is not imported, or a second run would take it for whole
	}
	return f.emit(u.end())
}

// userData reads a child of <user/>. Messages are read one by one, since there may be very many.
func (f *xmlFile) userData(start *element, u *userReader) error {
	archive := start.is(nsArchive, "archive")
	if !archive && !start.isPIE("offline-messages") {
		el, err := readElement(f.decoder, start.StartElement)
		if errors.Is(err, errElementTooBig) {
			u.reject(f.at, kindUnknown, fmt.Errorf("<%s>: %w", start.Name.Local, err))
			return nil
		}
		if err == nil {
			u.read(f.at, el)
		}
		return err
	}
	for {
		line, _ := f.decoder.InputPos()
		token, err := f.decoder.Token()
		if _, ended := token.(xml.EndElement); ended || err != nil {
			return err
		}
		child, ok := token.(xml.StartElement)
		if !ok {
			continue
		}
		at := place{f.at.source, line}
		message, err := readElement(f.decoder, child)
		switch {
		case err != nil && !errors.Is(err, errElementTooBig):
			return err
		case archive:
			u.omit(at, kindArchive, 1, "")
		case err != nil:
			u.reject(at, kindMessages, err)
		default:
			u.reject(at, kindMessages, u.addMessage(message, f.now))
		}
	}
}

// include follows XEP-0227 §5. Deeper includes are users' data, and never get here.
func (f *xmlFile) include(start *element, within scope) error {
	href := start.attr("href")
	name, in, err := f.openIncluded(start)
	if err != nil {
		err = fmt.Errorf("cannot include %q: %w", href, err)
		if within.user != nil {
			within.user.lose(f.at, err)
			return nil
		}
		return f.emit(rejected(f.at, kindFiles, err))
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

// tokenBound fails once one text or tag is too long, since encoding/xml would hold all of it.
type tokenBound struct {
	*bufio.Reader
	run int
}

func (b *tokenBound) ReadByte() (byte, error) {
	c, err := b.Reader.ReadByte()
	if b.run++; c == '<' {
		b.run = 0
	} else if b.run > maxEntryBytes {
		return 0, errElementTooBig
	}
	return c, err
}
