package transfer

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
	"xmppd/internal/stanza/form"
)

var (
	// ejabberdSubscriptions and ejabberdAsks are the letters in rosterusers.
	ejabberdSubscriptions = map[string]account.State{"N": 0, "T": account.To, "F": account.From, "B": account.Both}
	ejabberdAsks          = map[string]account.State{"N": 0, "U": 0, "S": account.PendingOut, "O": account.PendingOut,
		"I": account.PendingIn, "B": account.PendingOut | account.PendingIn}

	// nodeOptions are those in pubsub_node_option that mean something for a PEP node here.
	nodeOptions = []string{"access_model", "deliver_notifications", "deliver_payloads", "max_items", "notify_delete",
		"notify_retract", "persist_items", "roster_groups_allowed", "send_last_published_item"}

	// erlangBinary matches <<"text">>, <<"text"/utf8>> and <<116,101>>.
	erlangBinary = regexp.MustCompile(`<<(?:("(?:[^"\\]|\\.)*")(/utf8)?|([\d,\s]+))>>`)
)

func (j *ejabberd) passwords() error {
	columns := "t.password, '', '', '0'" // releases before 2015
	if j.tables["users"]["serverkey"] {
		columns = "t.password, t.serverkey, t.salt, t.iterationcount"
	}
	faults := map[*entry]error{}
	err := j.eachRow("users", columns, "", "", func(e *entry, _ place, v []string) {
		fault := errSalted
		if v[1] != "" {
			storedKey := v[0][strings.IndexByte(v[0], ':')+1:] // after "sha256:", for one
			fault = e.setKeys(storedKey, v[1], v[2], v[3])
		} else if v[2] == "" {
			fault = e.setPassword(v[0], &j.Options)
		}
		faults[e] = cmp.Or(faults[e], fault)
	})
	for e, fault := range faults {
		e.settlePassword(fault)
	}
	return err
}

func (j *ejabberd) rosters() error {
	type item struct {
		owner *entry
		jid   string
	}
	groups := map[item][]string{}
	err := j.eachRow("rostergroups", "t.jid, t.grp", "", "", func(e *entry, _ place, v []string) {
		groups[item{e, v[0]}] = append(groups[item{e, v[0]}], v[1])
	})
	if err != nil {
		return err
	}
	return j.eachRow("rosterusers", "t.jid, t.nick, t.subscription, t.ask, t.askmessage", "", "", func(e *entry, at place, v []string) {
		subscription, knownSubscription := ejabberdSubscriptions[v[2]]
		ask, knownAsk := ejabberdAsks[v[3]]
		if !knownSubscription || !knownAsk {
			e.reject(at, kindContacts, fmt.Errorf("contact %q has the unknown subscription %q or ask %q", v[0], v[2], v[3]))
			return
		}
		c := account.Contact{JID: v[0], Name: v[1], Groups: groups[item{e, v[0]}], State: subscription | ask}
		if c.State != account.PendingIn || c.Name != "" || c.Groups != nil { // a stranger's request has a row too
			c.State |= account.Listed
		}
		if ask.Has(account.PendingIn) && v[4] != "" {
			var err error
			if c.Request, err = textElement(stanza.NSClient, "status", v[4]).stored(""); err != nil {
				e.reject(at, "request texts", err)
			}
		}
		e.reject(at, kindContacts, e.addContact(c))
	})
}

func (j *ejabberd) privacy() error {
	joins := "JOIN privacy_list_data r ON r.id = t.id LEFT JOIN privacy_default_list d ON " + j.sameUser("d", "t") + " AND d.name = t.name"
	blocks := "d.name IS NOT NULL AND r.t = 'j' AND r.action = 'd' AND r.match_all"
	return j.eachRow("privacy_list", "t.name, r.value, "+blocks, joins, "ORDER BY t.id, r.ord", func(e *entry, at place, v []string) {
		e.addPrivacyRule(at, v[0], v[1], v[2] == "1")
	})
}

// storage reads the tables that hold one piece of XML in a row, and last activity.
func (j *ejabberd) storage() error {
	read := func(table, column, order, kind string, add func(*entry, *element, time.Time) error) error {
		created := "0"
		if j.tables[table]["created_at"] {
			created = "UNIX_TIMESTAMP(t.created_at)"
		}
		return j.eachRow(table, "t."+column+", "+created, "", order, func(e *entry, at place, v []string) {
			el, err := parseElement(v[0], "")
			if err == nil {
				err = add(e, el, cmp.Or(unixTime(v[1]), j.now))
			}
			e.reject(at, kind, err)
		})
	}
	return cmp.Or(
		read("vcard", "vcard", "", kindVCards, (*entry).addVCard),
		read("private_storage", "data", "", kindPrivate, (*entry).addPrivate),
		read("spool", "xml", "ORDER BY t.seq", kindMessages, func(e *entry, message *element, created time.Time) error {
			return e.addMessage(place{source: "table spool"}, message, created)
		}),
		j.eachRow("last", "t.seconds, t.state", "", "", func(e *entry, at place, v []string) {
			if when := unixTime(v[0]); when.IsZero() {
				e.reject(at, kindActivity, fmt.Errorf("%q is not a time", v[0]))
			} else {
				e.reject(at, kindActivity, e.setActivity(when, v[1]))
			}
		}))
}

// pep reads the pubsub nodes whose host is the address of a user.
func (j *ejabberd) pep() error {
	owners := map[string]*entry{}
	var hosts []string
	for name, e := range j.users {
		if e.dump != nil {
			host := name + "@" + cmp.Or(j.host, j.Domain)
			owners[host], hosts = e, append(hosts, host)
		}
	}
	if j.tables["pubsub_node"] == nil || len(hosts) == 0 {
		return nil
	}
	each := func(table, columns, order string, row func(e *entry, at place, node string, v []string)) error {
		query := "SELECT n.host, n.node, " + columns + " FROM pubsub_node n LEFT JOIN " + table + " t ON t.nodeid = n.nodeid" +
			" WHERE n.host IN (?" + strings.Repeat(", ?", len(hosts)-1) + ") ORDER BY n.nodeid, " + order
		return j.query(query, hosts, func(v []string) {
			if e := owners[v[0]]; e != nil {
				row(e, place{source: "table " + table}, v[1], v[2:])
			}
		})
	}
	var options []form.Field
	addNode := func() {}
	nodeID := ""
	err := each("pubsub_node_option", "n.nodeid, t.name, t.val", "t.name", func(e *entry, at place, node string, v []string) {
		if v[0] != nodeID {
			addNode()
			nodeID, options = v[0], nil
			addNode = func() { e.reject(at, kindNodes, e.addNodeWith(at, node, options)) }
		}
		if slices.Contains(nodeOptions, v[1]) {
			options = append(options, form.Field{Var: "pubsub#" + v[1], Values: optionValues(v[2])})
		}
	})
	if err != nil {
		return err
	}
	addNode()
	return cmp.Or(
		each("pubsub_item", "t.nodeid, t.itemid, t.payload, t.modification", "t.modification", func(e *entry, at place, node string, v []string) {
			if v[0] == "" { // the node has no items
				return
			}
			modified := unixTime(v[3])
			if modified.IsZero() {
				e.omit(at, kindDates, 1, fmt.Sprintf("%.40q, the date of item %q of PEP node %q, is not a time", v[3], v[1], node))
			}
			payloads, err := parseElements(v[2], "")
			if err == nil {
				err = e.addPayloads(node, v[1], payloads, modified)
			}
			e.reject(at, kindItems, err)
		}),
		each("pubsub_state", "t.jid, t.affiliation, t.subscriptions", "t.stateid", func(e *entry, at place, node string, v []string) {
			affiliations := map[string]string{"o": "owner", "p": "publisher", "u": "publish-only", "m": "member", "c": "outcast"}
			e.addAffiliation(at, node, v[0], cmp.Or(affiliations[v[1]], "none"))
			if strings.Contains(","+v[2], ",s:") {
				e.reject(at, kindSubscriptions, e.addSubscription(node, v[0]))
			} else if v[2] != "" {
				e.omit(at, kindSubscriptions, 1, fmt.Sprintf("the subscription of %s to PEP node %q was never completed", v[0], node))
			}
		}))
}

// optionValues turns an Erlang term (an atom, a number or a list of binaries) into the values of a form's field.
func optionValues(term string) []string {
	if term == "infinity" || term == "unlimited" {
		return []string{"max"}
	}
	if !strings.HasPrefix(term, "[") {
		return []string{term}
	}
	var values []string
	for _, m := range erlangBinary.FindAllStringSubmatch(term, -1) {
		var value []byte
		for number := range strings.SplitSeq(m[3], ",") {
			if b, err := strconv.ParseUint(trim(number), 10, 8); err == nil {
				value = append(value, byte(b))
			}
		}
		if text, err := strconv.Unquote(m[1]); err == nil {
			value = []byte(text)
		}
		values = append(values, string(value))
	}
	return values
}
