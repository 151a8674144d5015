package stanza

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/xdg-go/stringprep"
	"golang.org/x/text/secure/precis"
	"golang.org/x/text/unicode/norm"
	"mellium.im/xmpp/jid"
)

func forbidden(part string, r rune) error {
	if r == ' ' {
		return fmt.Errorf("the %s may not have a space", part)
	}
	return fmt.Errorf("the %s may not have %q (%[2]U)", part, r)
}

// blame names the character for which check has refused a part of an address: the first that it refuses alone, in the
// same words. Those that are allowed only beside certain others fail alone too, but in other words.
func blame(part, text string, refusal error, check func(string) error) error {
	for _, r := range norm.NFC.String(text) {
		if r < utf8.RuneSelf && lowerOrDigit(byte(r)) {
			continue
		}
		if err := check(string(r)); err != nil && err.Error() == refusal.Error() {
			return forbidden(part, r)
		}
	}
	return fmt.Errorf("in the %s: %w", part, refusal)
}

func checkDomain(domain string) error {
	_, err := jid.New("", domain, "")
	return err
}

func checkBy(profile *precis.Profile) func(string) error {
	return func(text string) error {
		_, err := profile.String(text)
		return err
	}
}

var nodeprep = stringprep.Profile{Mappings: []stringprep.Mapping{stringprep.TableB1, stringprep.TableB2}, Normalize: true}

// Nodeprep maps a localpart as servers did before RFC 7622, and as ejabberd and Prosody still do: "weiß" is "weiss"
// (RFC 6122 appendix A). The result has yet to be checked.
func Nodeprep(local string) string {
	if len(local) > maxPart || !strings.ContainsFunc(local, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return local
	}
	mapped, _ := nodeprep.Prepare(local) // it prohibits nothing
	return mapped
}
