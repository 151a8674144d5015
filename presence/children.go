package presence

import (
	"slices"
	"strconv"
	"strings"

	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

// singles are the children that a presence may have once, and only with certain values. Some libraries drop their
// connection on receiving anything else, so one user could disconnect all their contacts.
var singles = [...]struct {
	name   string
	allows func(value string) bool
}{
	{"show", func(v string) bool { return slices.Contains([]string{"away", "chat", "dnd", "xa"}, v) }}, // RFC 6121 §4.7.2.1
	{"priority", func(v string) bool { _, err := strconv.ParseInt(v, 10, 8); return err == nil }},      // §4.7.2.3
}

// single returns which of singles child is, or -1.
func single(child xmlstream.Element) int {
	for i := range singles {
		if child.Is(stanza.NSClient, singles[i].name) {
			return i
		}
	}
	return -1
}

// sound reports whether a presence can be passed on as it came.
func sound(presence xmlstream.Element) bool {
	var seen [len(singles)]bool
	for child := range presence.Children() {
		i := single(child)
		if i < 0 {
			continue
		}
		plainTags := len(child.Raw())-len(child.Inner()) == len("<></>")+2*len(singles[i].name)
		if seen[i] || !plainTags || !singles[i].allows(string(child.Inner())) {
			return false
		}
		seen[i] = true
	}
	return true
}

// soundChildren keeps the first valid one of each of singles, plainly spelled, and all other children as they came.
func soundChildren(presence xmlstream.Element) (children []byte) {
	var seen [len(singles)]bool
	for child := range presence.Children() {
		if i := single(child); i < 0 {
			children = append(children, child.Raw()...)
		} else if value := strings.TrimSpace(child.Text()); !seen[i] && !child.First().Exists() && singles[i].allows(value) {
			children, seen[i] = stanza.AppendText(children, singles[i].name, value), true
		}
	}
	return children
}

// mend makes a presence of any type sound.
func mend(in *router.Inbound) error {
	if sound(in.Element) {
		return nil
	}
	el, err := router.Parse(stanza.AppendRest(in.Element.AppendAttrs([]byte("<presence")), "presence", soundChildren(in.Element)))
	if err == nil {
		in.Element = el
	}
	return err
}

// priority reads a sound presence. Without one it is zero (RFC 6121 §4.7.2.3).
func priority(presence xmlstream.Element) int8 {
	text := presence.Child(stanza.NSClient, "priority").Inner()
	if text == nil {
		return 0
	}
	n, _ := strconv.ParseInt(string(text), 10, 8)
	return int8(n)
}
