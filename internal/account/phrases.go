package account

import "strings"

// In a kept item, bytes that XML in UTF-8 never holds stand for the avatar's hash and for what all accounts would repeat.
const (
	avatarCode = 0
	codes      = "\x01\x02\x03\x04\x05\x06\x07\x08\x0b\x0c\x0e\x0f\x10\x11\x12\x13\x14\x15\x16\x17\x18\x19\x1a\x1b\x1c\x1d\x1e\x1f" +
		"\xf5\xf6\xf7\xf8\xf9\xfa\xfb\xfc\xfd\xfe\xff"
)

var abbreviations, phrases = codePhrases(
	"<item id='current'>", "<item id='", "</item>",
	"<metadata xmlns='"+AvatarNode+"'><info", "</metadata>", " bytes=", " height=", " width=", " type='image/",
	"<nick xmlns='http://jabber.org/protocol/nick'>", "</nick>",
	"<list xmlns='eu.siacs.conversations.axolotl'>", "</list>", "<devices xmlns='urn:xmpp:omemo:2'>", "</devices>",
	"'/><device id='", "<device id=", " id=", " xmlns=", "http://jabber.org/protocol/", "urn:xmpp:",
)

// codePhrases gives each phrase a code, and another in double quotes. Of two that match, the earlier is taken.
func codePhrases(list ...string) (*strings.Replacer, *[256]string) {
	var pairs []string
	var byCode [256]string
	add := func(phrase string) {
		at := len(pairs) / 2
		pairs, byCode[codes[at]] = append(pairs, phrase, codes[at:at+1]), phrase
	}
	for _, phrase := range list {
		if add(phrase); strings.Contains(phrase, "'") {
			add(strings.ReplaceAll(phrase, "'", `"`))
		}
	}
	return strings.NewReplacer(pairs...), &byCode
}

// abbreviate reports false if the result would not expand to xml, as when that is damaged and holds a code.
func abbreviate(xml, avatar string) (short string, ok bool) {
	if short = xml; avatar != "" {
		short = strings.ReplaceAll(xml, avatar, string(rune(avatarCode)))
	}
	short = abbreviations.Replace(short)
	return short, string(appendExpanded(make([]byte, 0, len(xml)), short, avatar)) == xml
}

func appendExpanded(dst []byte, short, avatar string) []byte {
	for i := range len(short) {
		switch c := short[i]; {
		case c == avatarCode:
			dst = append(dst, avatar...)
		case phrases[c] != "":
			dst = append(dst, phrases[c]...)
		default:
			dst = append(dst, c)
		}
	}
	return dst
}
