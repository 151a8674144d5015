package caps

import (
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"hash"
	"slices"
	"strings"

	"xmppd/internal/stanza/form"
	"xmppd/internal/xmlstream"
)

const nsInfo = "http://jabber.org/protocol/disco#info"

var hashes = map[string]func() hash.Hash{"sha-1": sha1.New, "sha-256": sha256.New, "sha-512": sha512.New}

// Ver is the SHA-1 verification string of a disco#info result.
func Ver(query xmlstream.Element) string {
	text, _ := canonical(query)
	return digest(sha1.New, text)
}

func digest(newHash func() hash.Hash, text string) string {
	h := newHash()
	h.Write([]byte(text))
	return base64.StdEncoding.EncodeToString(h.Sum(nil))
}

// maxInfoBytes is about ten times what a client's features take. A loop sorts them.
const maxInfoBytes = 64 << 10

// canonical is the string S of §5.1. ok is false if the result is ill-formed (§5.4), or too large.
func canonical(query xmlstream.Element) (text string, ok bool) {
	if len(query.Raw()) > maxInfoBytes {
		return "", false
	}
	var identities, features, forms [][]string
	ok = query.Is(nsInfo, "query")
	for el := range query.Children() {
		switch {
		case el.Is(nsInfo, "identity"):
			identities = append(identities, []string{el.AttrString("category"), el.AttrString("type"), el.AttrString("xml:lang"), el.AttrString("name")})
		case el.Is(nsInfo, "feature"):
			features = append(features, []string{el.AttrString("var")})
		case el.Is(form.NS, "x"):
			types, fields := flatten(el)
			if ok = ok && len(types) <= 1 && !slices.ContainsFunc(forms, func(f []string) bool { return slices.Equal(f[:1], types) }); len(types) == 1 {
				forms = append(forms, append(types, fields...))
			}
		}
	}
	var s strings.Builder
	for i, group := range [][][]string{identities, features, forms} {
		slices.SortFunc(group, slices.Compare)
		for j, parts := range group {
			ok = ok && (j == 0 || !slices.Equal(parts, group[j-1]))
			s.WriteString(strings.Join(parts, []string{"/", "", "<"}[i]) + "<")
		}
	}
	return s.String(), ok
}

// flatten returns the values of a form's hidden FORM_TYPE, and each other field's name and values, in order.
func flatten(x xmlstream.Element) (types, flat []string) {
	var fields [][]string
	for field := range form.Entries(x) {
		values := field.Values()
		slices.Sort(values)
		if name := field.Var(); name != form.NameField {
			fields = append(fields, append([]string{name}, values...))
		} else if field.Hidden() {
			types = slices.Compact(values)
		}
	}
	slices.SortFunc(fields, slices.Compare)
	return types, slices.Concat(fields...)
}

// maxNotifyBytes bounds what a session can pin by announcing a hash of its own.
const maxNotifyBytes = 4096

// interests reads the +notify nodes from S rather than from the XML. Many results share one S, since it does not say
// where features end and forms begin; this way they all mean the same, and none can poison the table.
func interests(text string) (nodes []string) {
	size := 0
	for part := range strings.SplitSeq(text, "<") {
		if node, found := strings.CutSuffix(part, "+notify"); found {
			if size += len(node) + 16; size <= maxNotifyBytes {
				nodes = append(nodes, strings.Clone(node))
			}
		}
	}
	slices.Sort(nodes)
	return slices.Compact(nodes)
}
