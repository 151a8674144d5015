package xmpptest

import (
	"encoding/xml"
	"fmt"
	"maps"
	"slices"
	"strings"
)

const (
	nsClient = "jabber:client"
	nsStream = "http://etherx.jabber.org/streams"
	nsXML    = "http://www.w3.org/XML/1998/namespace"
)

// Element is XML as encoding/xml read it, so the server's own parser never judges the server's output.
// The zero Element stands for "not found", and every method is safe on it.
type Element struct {
	NS, Name string
	Attr     map[string]string // "id", "xml:lang", or "namespace name"; without namespace declarations
	Children []Element
	Text     string
}

// Exists reports whether e was found.
func (e Element) Exists() bool { return e.Name != "" }

// Child follows a path of local names.
func (e Element) Child(path ...string) Element {
	for _, name := range path {
		i := slices.IndexFunc(e.Children, func(c Element) bool { return c.Name == name })
		if i < 0 {
			return Element{}
		}
		e = e.Children[i]
	}
	return e
}

// IsStanza reports whether XEP-0198 counts e.
func (e Element) IsStanza() bool {
	return e.NS == nsClient && (e.Name == "message" || e.Name == "presence" || e.Name == "iq")
}

// Condition names the error in a stream error, a SASL or XEP-0198 failure, or a stanza of type error.
func (e Element) Condition() string {
	if e.IsStanza() {
		e = e.Child("error")
	}
	for _, c := range e.Children {
		if c.Name != "text" && strings.HasPrefix(c.NS, "urn:ietf:params:xml:ns:xmpp-") {
			return c.Name
		}
	}
	return ""
}

// Matches reports whether e has at least what pattern has: its name, namespace, attributes, text and children.
// In a pattern the default namespace is jabber:client and the prefix stream is declared. The attribute value
// "*" stands for any, and "!" for absent.
func (e Element) Matches(pattern string) bool { return e.matches(parsePattern(pattern)) }

func (e Element) matches(p Element) bool {
	if e.Name != p.Name || e.NS != p.NS || strings.TrimSpace(p.Text) != "" && e.Text != p.Text {
		return false
	}
	for name, want := range p.Attr {
		got, present := e.Attr[name]
		if present == (want == "!") || present && want != "*" && got != want {
			return false
		}
	}
	for _, want := range p.Children {
		if !slices.ContainsFunc(e.Children, func(c Element) bool { return c.matches(want) }) {
			return false
		}
	}
	return true
}

// String is for failure messages. It cuts long text short.
func (e Element) String() string { return e.format(nsClient) }

func (e Element) format(parentNS string) string {
	s := "<" + e.Name
	if e.NS != parentNS {
		s += " xmlns='" + e.NS + "'"
	}
	for _, name := range slices.Sorted(maps.Keys(e.Attr)) {
		s += fmt.Sprintf(" %s='%.100s'", name, e.Attr[name])
	}
	inner := fmt.Sprintf("%.200s", e.Text)
	for _, c := range e.Children[:min(len(e.Children), 30)] {
		inner += c.format(e.NS)
	}
	if inner == "" {
		return s + "/>"
	}
	return s + ">" + inner + "</" + e.Name + ">"
}

// Escape makes s safe as text or as an attribute value.
func Escape(s string) string {
	var b strings.Builder
	_ = xml.EscapeText(&b, []byte(s)) // a Builder never fails
	return b.String()
}

func parsePattern(pattern string) Element {
	e, err := parse("<p xmlns='" + nsClient + "' xmlns:stream='" + nsStream + "'>" + pattern + "</p>")
	if err != nil || len(e.Children) != 1 {
		panic(fmt.Sprintf("xmpptest: the pattern %q is not one element: %v", pattern, err))
	}
	return e.Children[0]
}

// parse reads a document that must be exactly one element.
func parse(doc string) (Element, error) {
	d := xml.NewDecoder(strings.NewReader(doc))
	token, err := d.Token()
	start, ok := token.(xml.StartElement)
	if err != nil || !ok {
		return Element{}, fmt.Errorf("%.200q does not start with an element", doc)
	}
	e, err := readElement(d, start)
	if err == nil && d.InputOffset() != int64(len(doc)) {
		err = fmt.Errorf("%.200q is more than one element", doc)
	}
	return e, err
}

func startOf(start xml.StartElement) (Element, error) {
	e := Element{NS: start.Name.Space, Name: start.Name.Local, Attr: map[string]string{}}
	for _, a := range start.Attr {
		name := a.Name.Local
		switch {
		case a.Name.Space == "xmlns" || a.Name.Space == "" && name == "xmlns":
			continue
		case a.Name.Space == nsXML:
			name = "xml:" + name
		case a.Name.Space != "":
			name = a.Name.Space + " " + name
		}
		if _, twice := e.Attr[name]; twice { // encoding/xml lets this pass
			return e, fmt.Errorf("<%s> has the attribute %s twice", e.Name, name)
		}
		e.Attr[name] = a.Value
	}
	return e, nil
}

func readElement(d *xml.Decoder, start xml.StartElement) (Element, error) {
	e, err := startOf(start)
	for err == nil {
		var token xml.Token
		token, err = d.Token()
		switch token := token.(type) {
		case xml.StartElement:
			var child Element
			child, err = readElement(d, token)
			e.Children = append(e.Children, child)
		case xml.CharData:
			e.Text += string(token)
		case xml.EndElement:
			return e, nil
		}
	}
	return Element{}, err
}
