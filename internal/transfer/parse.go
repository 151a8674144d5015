package transfer

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
)

// decoder reads XML in bounded memory.
type decoder struct {
	xml  *xml.Decoder
	in   *tokenBound
	line int // where the last token began
}

// tokenBound fails once one text or tag is too long, since encoding/xml would hold all of it.
type tokenBound struct {
	byteReader
	run int
}

type byteReader interface {
	io.Reader
	io.ByteReader
}

func (b *tokenBound) ReadByte() (byte, error) {
	if b.run++; b.run > maxEntryBytes {
		return 0, errTooLarge
	}
	return b.byteReader.ReadByte()
}

// newDecoder takes UTF-8, whatever the XML declaration says.
func newDecoder(text byteReader) *decoder {
	d := &decoder{in: &tokenBound{byteReader: text}}
	d.xml = xml.NewDecoder(d.in)
	d.xml.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	return d
}

// longToken is the error after which no more can be read.
type longToken struct{}

func (longToken) Error() string {
	return fmt.Sprintf("one text or tag is longer than %d MiB", maxEntryBytes>>20)
}

func (d *decoder) token() (xml.Token, error) {
	d.line, _ = d.xml.InputPos()
	d.in.run = 0
	token, err := d.xml.Token()
	if d.in.run > maxEntryBytes { // encoding/xml first returns the text that it has
		return nil, longToken{}
	}
	return token, err
}

// each passes the start of each child of the open element to read, which must consume the rest of that child.
// At the end of the file it returns io.EOF.
func (d *decoder) each(read func(start *element) error) error {
	for {
		token, err := d.token()
		if _, ended := token.(xml.EndElement); ended || err != nil {
			return err
		}
		if start, ok := token.(xml.StartElement); ok {
			if err := read(&element{StartElement: start, line: d.line}); err != nil {
				return err
			}
		}
	}
}

// skip reads to the end of that many open elements.
func (d *decoder) skip(open int) error {
	for open > 0 {
		token, err := d.token()
		if err != nil {
			return err
		}
		switch token.(type) {
		case xml.StartElement:
			open++
		case xml.EndElement:
			open--
		}
	}
	return nil
}

// fill reads the rest of root. If there is too much of it, fault says so, and reading can go on after its end.
func (d *decoder) fill(root *element) (fault, err error) {
	open, began := []*element{root}, d.xml.InputOffset()
	for nodes := 0; len(open) > 0; {
		switch {
		case len(open) > maxDepth:
			fault = fmt.Errorf("<%s> is nested more than %d deep", root.Name.Local, maxDepth)
		case nodes > maxNodes:
			fault = fmt.Errorf("%w: <%s> holds more than %d elements and texts", errTooLarge, root.Name.Local, maxNodes)
		case d.xml.InputOffset()-began > int64(maxEntryBytes):
			fault = tooLargeElement(root)
		}
		if fault != nil {
			return fault, d.skip(len(open))
		}
		token, err := d.token()
		if err != nil {
			return nil, err
		}
		switch parent := open[len(open)-1]; token := token.(type) {
		case xml.StartElement:
			open = append(open, parent.add(&element{StartElement: token, line: d.line}))
			nodes++
		case xml.EndElement:
			open = open[:len(open)-1]
		case xml.CharData:
			if len(token) > 0 {
				parent.add(&element{text: string(token)})
				nodes++
			}
		}
	}
	return nil, nil
}

// parseElements reads any number of elements, as if defaultNS were declared around them.
func parseElements(text, defaultNS string) ([]*element, error) {
	d := newDecoder(strings.NewReader("<x xmlns='" + defaultNS + "'>" + text + "</x>"))
	_, _ = d.token() // the tag just written
	var all []*element
	for {
		err := d.each(func(el *element) error {
			all = append(all, el)
			return cmp.Or(d.fill(el))
		})
		switch {
		case errors.Is(err, io.EOF):
			return all, nil
		case errors.Is(err, longToken{}):
			return nil, fmt.Errorf("%w: %w", errTooLarge, err)
		case err != nil:
			return nil, err
		}
	}
}

// parseElement reads exactly one.
func parseElement(text, defaultNS string) (*element, error) {
	all, err := parseElements(text, defaultNS)
	if err != nil {
		return nil, err
	}
	if len(all) != 1 {
		return nil, fmt.Errorf("there are %d XML elements where one belongs", len(all))
	}
	return all[0], nil
}
