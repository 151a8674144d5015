package transfer

import (
	"fmt"
	"slices"
	"strings"
)

// XEP-0227 has no form for an account that is locked out, so each server has its own. Here all are suspended.
const (
	nsProsody = "http://prosody.im/protocol/extended-xep0227"
	nsTigase  = "tigase:xep-0227:user:0"

	// ejabberd's ban_account changes the password. Its later releases put an element into private storage.
	ejabberdBanPrefix = "BANNED_ACCOUNT--"
	nsEjabberdBan     = "jabber:ejabberd:banned"
)

var (
	activeStatuses = []string{"active", "enabled", "vip", "paid", "undefined_active"}
	lockedStatuses = []string{"disabled", "inactive", "suspended", "banned", "locked", "blocked", "deleted", "pending", "spam", "system", "undefined_inactive"}

	yesWords = []string{"1", "true", "t", "yes", "y"}
	noWords  = []string{"0", "false", "f", "no", "n"}

	// standingColumns has, for each such column of a CSV file, the words that let an account in and that lock it out.
	standingColumns = map[column]struct{ in, out []string }{
		columnStatus: {activeStatuses, lockedStatuses}, columnEnabled: {yesWords, noWords}, columnDisabled: {noWords, yesWords},
	}
)

// readStanding reads the attributes of a <user/>.
func (e *entry) readStanding(user *element) {
	if disabled, ok := user.attrIn(nsProsody, "disabled"); ok && disabled != "false" {
		e.dump.Suspended = true
	}
	if status, ok := user.attrIn(nsTigase, "status"); ok && !slices.Contains(activeStatuses, status) {
		e.dump.Suspended = true
		if !slices.Contains(lockedStatuses, status) {
			e.warn(e.place, fmt.Sprintf("the status %.40q is not understood, so the account is suspended", status))
		}
	}
}

// readStandingColumns suspends only on a word that it knows: in a spreadsheet, "status" may mean anything.
func (e *entry) readStandingColumns(l *csvLayout, r row) {
	for i, c := range l.columns {
		words, ok := standingColumns[c]
		switch word := strings.ToLower(fieldAt(r, i)); {
		case !ok || word == "" || slices.Contains(words.in, word):
		case slices.Contains(words.out, word):
			e.dump.Suspended = true
		default:
			e.tell(problem{place: e.place, kind: "unknown statuses", count: 1, topic: "status", text: fmt.Sprintf(
				"%.40q in column %q is not understood, so it does not suspend the account; %q would", word, trim(l.header.cells[i].text), words.out[0])})
		}
	}
}

// isEjabberdBan is false for the empty element that lifting a ban leaves.
func (el *element) isEjabberdBan() bool {
	return el.is(nsEjabberdBan, "banned") && el.child(nsEjabberdBan, "reason") != nil
}
