// Package stanza is XMPP's vocabulary: addresses, errors, and writing XML. It knows nothing of the server.
package stanza

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/secure/bidirule"
	"golang.org/x/text/secure/precis"
	"golang.org/x/text/unicode/bidi"
	"golang.org/x/text/unicode/norm"
	"mellium.im/xmpp/jid"
)

const (
	maxPart  = 1023 // RFC 7622 §3.1
	maxLabel = 63   // RFC 1035 §2.3.4
)

// JID is a normalised address (RFC 7622). Two JIDs are the same address exactly if they are equal.
type JID struct {
	text   string
	domain uint16 // where the domainpart starts
	bare   uint16 // where it ends
}

// ParseJID checks and normalises an address. Parsing its result again changes nothing.
func ParseJID(s string) (JID, error) {
	if len(s) > 3*maxPart+3 {
		return JID{}, errors.New("the address is too long")
	}
	if j := Trusted(s); j.isPlain() {
		return j, nil
	}
	j, err := normalise(s)
	if err != nil {
		return JID{}, fmt.Errorf("%q is not a valid address: %w", s, err)
	}
	// mellium strips one trailing dot per pass, and maps other full stops to dots only afterwards.
	if again, err := normalise(j.text); err != nil || again != j {
		return JID{}, fmt.Errorf("%q is not a valid address: it has no stable form", s)
	}
	return j, nil
}

// Trusted splits an address that is known to be normalised, such as one from the store.
func Trusted(s string) JID {
	bare := strings.IndexByte(s, '/')
	if bare < 0 {
		bare = len(s)
	}
	return JID{text: s, domain: uint16(strings.IndexByte(s[:bare], '@') + 1), bare: uint16(bare)}
}

// NewBare makes the address of an account from a user name, which must be a localpart and nothing more.
func NewBare(local, domain string) (JID, error) {
	if local == "" {
		return JID{}, fmt.Errorf("%q is not a valid user name", local)
	}
	if at := strings.IndexAny(local, "@/"); at >= 0 {
		return JID{}, fmt.Errorf("%q is not a valid user name: %w", local, forbidden("localpart", rune(local[at])))
	}
	return ParseJID(local + "@" + domain)
}

func normalise(s string) (JID, error) {
	local, domain, resource, err := jid.SplitString(s)
	if err != nil {
		return JID{}, err
	}
	parsed, err := jid.New("", domain, resource)
	if err != nil {
		if err := checkDomain(domain); err != nil {
			return JID{}, blame("domain", domain, err, checkDomain)
		}
		return JID{}, blame("resource", resource, err, checkBy(precis.OpaqueString))
	}
	if local, err = normaliseLocal(local); err != nil {
		return JID{}, err
	}
	domain, resource = parsed.Domainpart(), parsed.Resourcepart()
	if literal, ok := strings.CutPrefix(domain, "["); ok {
		addr, err := netip.ParseAddr(strings.TrimSuffix(literal, "]"))
		if err != nil || addr.Zone() != "" {
			return JID{}, errors.New("the domain is not an IPv6 address")
		}
		domain = "[" + addr.String() + "]"
	} else {
		for label := range strings.SplitSeq(domain, ".") {
			if label == "" || len([]rune(label)) > maxLabel {
				return JID{}, errors.New("a label of the domain is empty or too long")
			}
		}
	}
	if local != "" {
		domain = local + "@" + domain
	}
	if resource != "" {
		domain += "/" + resource
	}
	if !ValidText(domain) {
		return JID{}, errors.New("it has a character that XML cannot carry")
	}
	return Trusted(domain), nil
}

// username is the UsernameCaseMapped profile without its Bidi Rule. The library's applies that to all text beyond ASCII,
// and so refuses "7zoë", but it is only for text with right-to-left characters (RFC 8265 §3.3.1).
var username = precis.NewIdentifier(precis.FoldWidth, precis.LowerCase(), precis.Norm(norm.NFC))

func normaliseLocal(local string) (string, error) { // RFC 7622 §3.3
	if !utf8.ValidString(local) {
		return "", errors.New("the localpart is not UTF-8")
	}
	mapped, err := username.String(local)
	if err != nil {
		return "", blame("localpart", local, err, checkBy(username))
	}
	switch at := strings.IndexAny(mapped, `"&'/:<>@`); {
	case bidirule.DirectionString(mapped) == bidi.RightToLeft && !bidirule.ValidString(mapped):
		return "", errors.New("the localpart has right-to-left text, and breaks the Bidi Rule of RFC 5893")
	case len(mapped) > maxPart:
		return "", fmt.Errorf("the localpart is longer than %d bytes", maxPart)
	case at >= 0:
		return "", forbidden("localpart", rune(mapped[at]))
	}
	return mapped, nil
}

// isPlain reports whether j is ASCII that normalising would leave alone, which spares most addresses the cost.
func (j JID) isPlain() bool {
	local, domain, resource := j.Local(), j.Domain(), j.Resource()
	if j.domain == 1 || !j.IsBare() && resource == "" || max(len(local), len(domain), len(resource)) > maxPart {
		return false
	}
	for _, c := range []byte(local) {
		if !lowerOrDigit(c) && c != '.' && c != '-' && c != '_' {
			return false
		}
	}
	for _, c := range []byte(resource) {
		if c < ' ' || c > '~' {
			return false
		}
	}
	for label := range strings.SplitSeq(domain, ".") {
		if label == "" || len(label) > maxLabel || label[0] == '-' || label[len(label)-1] == '-' || strings.Contains(label, "--") {
			return false
		}
		for _, c := range []byte(label) {
			if !lowerOrDigit(c) && c != '-' {
				return false
			}
		}
	}
	return true
}

func lowerOrDigit(c byte) bool { return 'a' <= c && c <= 'z' || '0' <= c && c <= '9' }

// String returns the whole address.
func (j JID) String() string { return j.text }

// IsZero reports whether j is no address at all.
func (j JID) IsZero() bool { return j.text == "" }

// IsBare reports whether j has no resourcepart.
func (j JID) IsBare() bool { return int(j.bare) == len(j.text) }

// Bare drops the resourcepart.
func (j JID) Bare() JID { return JID{j.text[:j.bare], j.domain, j.bare} }

// Local returns the localpart, or "".
func (j JID) Local() string { return j.text[:max(j.domain, 1)-1] }

// Domain returns the domainpart.
func (j JID) Domain() string { return j.text[j.domain:j.bare] }

// Resource returns the resourcepart, or "".
func (j JID) Resource() string {
	if j.IsBare() {
		return ""
	}
	return j.text[j.bare+1:]
}
