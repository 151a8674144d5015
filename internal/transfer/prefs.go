package transfer

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/xmlstream"
)

// addPrefs stores the archive's preferences (XEP-0441) as the server would, had a client sent them.
func (e *entry) addPrefs(el *element, updated time.Time) error {
	xml, err := el.stored("")
	if err != nil {
		return err
	}
	parsed, _ := new(xmlstream.Tree).Parse(xml, nsMAM, xmlstream.Limits{}) // stored has parsed it
	prefs, err := account.ParsePrefs(parsed)
	if err == nil {
		el, err = parseElement(string(prefs.AppendTo(nil)), "")
	}
	if err != nil {
		return fmt.Errorf("archive preferences: %w", err)
	}
	return e.addDocument(documentKey{kind: account.ArchivePrefs}, el, updated)
}

// addPushService stores a registration (XEP-0357) from an export of our own.
func (e *entry) addPushService(_ place, el *element) error {
	service, err := parseAddress(el.attr("jid"))
	if err != nil {
		return fmt.Errorf("push service: %w", err)
	}
	return e.addDocument(documentKey{account.PushService, service.String(), el.attr("node")}, cmp.Or(slices.Collect(el.elements())...), time.Time{})
}
