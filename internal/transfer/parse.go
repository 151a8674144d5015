package transfer

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"
)

// readElement reads the rest of the element that start opens. If it is too big it is read to its end and dropped.
func readElement(d *xml.Decoder, start xml.StartElement) (*element, error) {
	line, _ := d.InputPos()
	root := &element{StartElement: start, line: line}
	open, began, cost := []*element{root}, d.InputOffset(), int64(0)
	for len(open) > 0 {
		if len(open) > maxDepth || cost+d.InputOffset()-began > maxEntryBytes {
			for range open {
				if err := d.Skip(); err != nil {
					return nil, err
				}
			}
			return nil, errElementTooBig
		}
		line, _ = d.InputPos()
		token, err := d.Token()
		if err != nil {
			return nil, err
		}
		switch parent := open[len(open)-1]; token := token.(type) {
		case xml.StartElement:
			open = append(open, parent.add(&element{StartElement: token, line: line}))
			cost += elementCost
		case xml.EndElement:
			open = open[:len(open)-1]
		case xml.CharData:
			if len(token) > 0 {
				parent.add(&element{text: string(token)})
				cost += elementCost
			}
		}
	}
	return root, nil
}

// parseElements reads any number of elements, as if defaultNS were declared around them.
func parseElements(text, defaultNS string) ([]*element, error) {
	d := xml.NewDecoder(strings.NewReader("<x xmlns='" + defaultNS + "'>" + text + "</x>"))
	_, _ = d.Token() // the tag just written
	var all []*element
	for {
		token, err := d.Token()
		if errors.Is(err, io.EOF) {
			return all, nil
		}
		if start, ok := token.(xml.StartElement); ok {
			var el *element
			el, err = readElement(d, start)
			all = append(all, el)
		}
		if err != nil {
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
