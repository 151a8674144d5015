package xep_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/archive"
	"xmppd/internal/config"
	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

const (
	nsMAM         = "urn:xmpp:mam:2"
	metadataQuery = "<metadata xmlns='" + nsMAM + "'/>"
	anyResult     = "<message><result xmlns='" + nsMAM + "'/></message>"
)

var longAgo = time.Now().UTC().Add(-24 * time.Hour).Truncate(time.Second).Add(123456 * time.Microsecond)

// minute is the time of the nth message of hasHistory.
func minute(n int) time.Time { return longAgo.Add(time.Duration(n) * time.Minute) }

// hasHistory gives ana n imported messages with the bodies 0, 1 and so on, and the ids m0, m1 and so on. They are from
// ben's desk, ben's phone and cy in turn.
func hasHistory(n, padding int) xmpptest.Option {
	return xmpptest.Account("ana", func(d *account.Dump) {
		d.Archive = func(yield func(account.Entry, error) bool) {
			for i := range n {
				key, from := account.KeyAt(minute(i))+7, [...]string{"ben@localhost/desk", "ben@localhost/phone", "cy@localhost/desk"}[i%3]
				xml := fmt.Sprintf("<message type='chat' from='%s' to='ana@localhost'><body>%d</body>%s</message>", from, i, note(strings.Repeat("x", padding)))
				if !yield(account.Entry{ID: key, Place: key, Alias: fmt.Sprint("m", i), With: from, XML: xml, Archived: true}, nil) {
					return
				}
			}
		}
	})
}

// archiveQuery takes fields such as "ids=a,b", the children of a <set/>, and <flip-page/>.
func archiveQuery(id string, parts ...string) string {
	var fields, set, flip string
	for _, part := range parts {
		switch name, values, _ := strings.Cut(part, "="); {
		case part == "<flip-page/>":
			flip = part
		case strings.HasPrefix(part, "<"):
			set += part
		default:
			fields += "<field var='" + name + "'><value>" + strings.ReplaceAll(values, ",", "</value><value>") + "</value></field>"
		}
	}
	if fields != "" {
		fields = "<x xmlns='jabber:x:data' type='submit'><field var='FORM_TYPE' type='hidden'><value>" + nsMAM + "</value></field>" + fields + "</x>"
	}
	if set != "" {
		set = "<set xmlns='http://jabber.org/protocol/rsm'>" + set + "</set>"
	}
	return "<query xmlns='" + nsMAM + "' queryid='" + id + "'>" + fields + set + flip + "</query>"
}

// results claims those of a query that have been read.
func results(c *xmpptest.Client, id string) (found []xmpptest.Element) {
	var others []xmpptest.Element
	for _, e := range c.Inbox {
		if result := e.Child("result"); result.NS == nsMAM && result.Attr["queryid"] == id {
			found = append(found, result)
		} else {
			others = append(others, e)
		}
	}
	c.Inbox = others
	return found
}

// outcome is the bodies that came before an answer, then "." if it is complete, "…" if not, or its error.
func outcome(c *xmpptest.Client, id string, answer xmpptest.Element) string {
	var words []string
	for _, result := range results(c, id) {
		words = append(words, result.Child("forwarded", "message", "body").Text)
	}
	switch {
	case answer.Attr["type"] == "error":
		words = append(words, answer.Condition())
	case answer.Child("fin").Attr["complete"] == "true":
		words = append(words, ".")
	default:
		words = append(words, "…")
	}
	return strings.Join(words, " ")
}

func history(c *xmpptest.Client, parts ...string) string {
	return outcome(c, "q", c.IQ("set", "", archiveQuery("q", parts...)))
}

func TestArchiveQueries(t *testing.T) { // XEP-0313 §4
	t.Parallel()
	srv := xmpptest.Start(t, xmpptest.Unthrottled(), hasHistory(8, 0), xmpptest.Limits(func(l *limits.Limits) { l.PageSize, l.MaxPageSize = 4, 6 }))
	ana := srv.Login("ana")
	at := func(n int, shift time.Duration) string { return minute(n).Add(shift).Format(time.RFC3339Nano) }
	for query, want := range map[string]string{
		"":                                     "0 1 2 3 …",
		"<max>100</max>":                       "0 1 2 3 4 5 …",
		"<max>0</max>":                         "…",
		"<max>0</max> with=dee@localhost":      ".",
		"<after>m3</after>":                    "4 5 6 7 .",
		"<after>m7</after>":                    ".",
		"<before/>":                            "4 5 6 7 …",
		"<before>m4</before>":                  "0 1 2 3 .",
		"<before/> <flip-page/>":               "7 6 5 4 …",
		"<after>m0</after> <flip-page/>":       "4 3 2 1 …",
		"with=Ben@localhost <before/>":         "3 4 6 7 …",
		"with=ben@localhost/phone":             "1 4 7 .",
		"with=localhost":                       ".",
		"with= start=":                         "0 1 2 3 …",
		"before-id=m6":                         "0 1 2 3 …",
		"after-id=m1 before-id=m4":             "2 3 .",
		"after-id=m4 <after>m1</after>":        "5 6 7 .",
		"after-id=m4 <before/>":                "5 6 7 .",
		"after-id=m4 before-id=m1":             ".",
		"ids=m7,m2,m2":                         "2 7 .",
		"ids=m7,m2,m5 <after>m2</after>":       "5 7 .",
		"ids=m7,m2 with=cy@localhost":          "2 .",
		"start=" + at(6, 0):                    "6 7 .",
		"start=" + at(6, time.Nanosecond):      "7 .",
		"end=" + at(1, 0):                      "0 1 .",
		"end=" + at(1, -time.Nanosecond):       "0 .",
		"start=0001-01-01T00:00:00Z":           "0 1 2 3 …",
		"end=9999-12-31T23:59:59Z <before/>":   "4 5 6 7 …",
		"start=9999-12-31T23:59:59+02:00":      ".",
		"<after>m9</after>":                    "item-not-found",
		"<before>m9</before>":                  "item-not-found",
		"after-id=m9":                          "item-not-found",
		"before-id=M1":                         "item-not-found",
		"ids=m1,m9":                            "item-not-found",
		"ids=m0,m1,m2,m3,m4,m5,m6":             "policy-violation",
		"{urn:example}text=hello":              "feature-not-implemented",
		"<index>2</index>":                     "feature-not-implemented",
		"start=yesterday":                      "not-acceptable",
		"with=@":                               "not-acceptable",
		"with=ben@localhost,cy@localhost":      "not-acceptable",
		"<max>-1</max>":                        "bad-request",
		"after-id=" + strings.Repeat("x", 300): "item-not-found",
	} {
		equal(t, query, history(ana, strings.Fields(query)...), want)
	}
	equal(t, "pages that were cut or refused", srv.Metric(`xmppd_limited_total{limit="page-size"}`), 2)
	refused(t, ana.IQ("set", "", archiveQuery(strings.Repeat("q", 1025))), "policy-violation")
	refused(t, ana.IQ("set", "", "<query xmlns='"+nsMAM+"' node='n'/>"), "feature-not-implemented")

	answer := ana.Set("ana@localhost", archiveQuery("a&amp;b", "<max>2</max>", "<flip-page/>"))
	matches(t, answer, "<iq from='ana@localhost'><fin xmlns='%s' complete='!' stable='!'><set xmlns='http://jabber.org/protocol/rsm'>"+
		"<first index='!'>m0</first><last>m1</last></set></fin></iq>", nsMAM)
	matches(t, ana.Inbox[0], "<message from='ana@localhost' to='%s'><result xmlns='%s' queryid='a&amp;b' id='m1'><forwarded xmlns='urn:xmpp:forward:0'>"+
		"<delay xmlns='urn:xmpp:delay' stamp='%s'/><message xmlns='jabber:client' from='ben@localhost/phone'><body>1</body></message>"+
		"</forwarded></result></message>", ana.JID, nsMAM, at(1, 0))
	matches(t, ana.Get("", metadataQuery), "<iq><metadata xmlns='%s'><start id='m0' timestamp='%s'/><end id='m7' timestamp='%s'/></metadata></iq>", // §5
		nsMAM, at(0, 0), at(7, 0))
	fields := ana.Get("", "<query xmlns='"+nsMAM+"'/>").Child("query", "x") // §4.1.5
	equal(t, "the form", attributes(fields, "var"), "FORM_TYPE with start end before-id after-id ids")
	equal(t, "ids are open", fields.Children[6].Child("validate", "open").Exists(), true)
}

func TestAClientCatchesUpFromTheLastIDThatItSaw(t *testing.T) { // XEP-0313 §3.5
	t.Parallel()
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"))
	ana, ben := srv.Online("ana/desk"), srv.Online("ben/desk")
	equal(t, "an empty archive's ends", len(ana.Get("", metadataQuery).Child("metadata").Children), 0)
	chat(ben, ana.JID, "one")
	one := ana.Await("<message/>").Child("stanza-id").Attr["id"]
	chat(ana, ben.JID, "two")
	chat(ana, ana.JID, "memo")
	equal(t, "at once", history(ana, "<after>"+one+"</after>"), "two memo .")
	equal(t, "with herself", history(ana, "with=ana@localhost"), "memo .")
	equal(t, "the other side", history(ben), "one two .")
	equal(t, "another's id", history(ben, "after-id="+one), "item-not-found")

	ana.Set("", archiveQuery("q", "ids="+one))
	result := results(ana, "q")[0]
	stamp := result.Child("forwarded", "delay").Attr["stamp"]
	equal(t, "the id", result.Attr["id"], one)
	equal(t, "a stamp as both ends", history(ana, "start="+stamp, "end="+stamp), "one .")

	block(ana, "block", "ben@localhost")
	equal(t, "history has no holes", history(ana, "with=ben@localhost"), "one two .") // §3.2
}

func TestAnIDThatWasNeverWrittenStillHasItsPlace(t *testing.T) {
	t.Parallel()
	srv := xmpptest.Start(t, hasHistory(6, 0))
	secret, err := srv.Store().Secret(t.Context(), archive.SecretName)
	if err == nil {
		_, err = srv.Store().PruneLogs(t.Context(), minute(1).Add(srv.Settings.Limit.ArchiveAge+30*time.Second)) // takes m0 and m1
	}
	if err != nil {
		t.Fatal(err)
	}
	lostAfter := func(n int) string {
		return archive.IDs(secret).Of("ana@localhost", account.Entry{ID: account.KeyAt(minute(n).Add(time.Second))})
	}
	ana := srv.Login("ana")
	equal(t, "after it", history(ana, "after-id="+lostAfter(3)), "4 5 .")
	equal(t, "before it", history(ana, "<before>"+lostAfter(3)+"</before>"), "2 3 .")
	equal(t, "itself", history(ana, "ids="+lostAfter(3)), "item-not-found")
	equal(t, "just past pruning", history(ana, "after-id="+lostAfter(1)), "2 3 4 5 .")
	equal(t, "behind pruning", history(ana, "after-id="+lostAfter(0)), "item-not-found")
	equal(t, "pruned", history(ana, "after-id=m1"), "item-not-found")
}

func TestAMessageThatWasLoggedTwiceHidesNothingBetweenItsPlaces(t *testing.T) {
	t.Parallel()
	srv := xmpptest.Start(t, hasHistory(5, 0))
	late := account.Entry{
		ID: account.KeyAt(minute(1).Add(time.Second)), Place: account.KeyAt(minute(3).Add(time.Second)), Archived: true,
		With: "ben@localhost", XML: "<message from='ben@localhost' id='late'><body>late</body></message>",
	}
	secret, err := srv.Store().Secret(t.Context(), archive.SecretName)
	if err == nil {
		_, err = srv.Store().Post(t.Context(), 0, []*account.Posting{{Owner: "ana@localhost", Postmarks: []account.Postmark{{Entry: late}}}})
	}
	if err != nil {
		t.Fatal(err)
	}
	ana, id := srv.Login("ana"), archive.IDs(secret).Of("ana@localhost", late)
	after := "<after>" + id + "</after>"
	history(ana, "<max>1</max>", "<before>m4</before>") // it ends with that message, but says nothing of what is before
	equal(t, "catching up", strings.HasPrefix(history(ana, "<max>3</max>", after), "2 3 "), true)
	equal(t, "the next page", history(ana, after), "4 .")
}

func TestOnlyItsOwnerUsesAnArchive(t *testing.T) { // XEP-0313 §8.1
	t.Parallel()
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"), xmpptest.Users("dan"), hasHistory(1, 0))
	ben, dan := srv.Login("ben"), srv.Login("dan")
	for _, request := range [][2]string{{"set", archiveQuery("q")}, {"get", metadataQuery}, {"get", prefs("never")}, {"set", prefs("never")}} {
		refused(t, ben.IQ(request[0], "ana@localhost", request[1]), "forbidden")
		refused(t, dan.IQ(request[0], "ana@localhost", request[1]), "service-unavailable")
		refused(t, dan.IQ(request[0], "nobody@localhost", request[1]), "service-unavailable")
	}
	ben.Never(anyResult)
}

func TestArchiveSwitchedOff(t *testing.T) {
	t.Parallel()
	ana := xmpptest.Start(t, hasHistory(1, 0), xmpptest.Set(func(s *config.Settings) { s.Disabled = []string{config.Archive} })).Login("ana")
	equal(t, "a query", history(ana), "service-unavailable")
	equal(t, "advertised", strings.Contains(attributes(ana.Get(ana.Bare(), infoQuery).Child("query"), "var"), nsMAM), false)
}

func prefs(rule string, lists ...string) string {
	return "<prefs xmlns='" + nsMAM + "' default='" + rule + "'>" + strings.Join(lists, "") + "</prefs>"
}

func TestArchivePreferences(t *testing.T) { // XEP-0441 §2
	t.Parallel()
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben", "cy"), xmpptest.Users("dan", "eve"))
	ana := srv.Online("ana/desk")
	matches(t, ana.Get("", "<prefs xmlns='"+nsMAM+"'/>"), "<iq>%s</iq>", prefs("always", "<always/><never/>"))

	want := prefs("roster", "<always><jid>dan@localhost</jid></always><never><jid>cy@localhost</jid></never>")
	matches(t, ana.Set("", strings.Replace(want, "dan@", " Dan@", 1)), "<iq>%s</iq>", want)
	for _, name := range []string{"ben", "cy", "dan", "eve"} {
		chat(srv.Login(name), ana.JID, name)
		ana.Await("<message><body>%s</body></message>", name)
	}
	chat(ana, "cy@localhost", "to cy")
	equal(t, "archived", history(ana), "ben dan .")

	refused(t, ana.IQ("set", "", prefs("sometimes")), "bad-request")
	refused(t, ana.IQ("set", "", prefs("never", "<always><jid>@</jid></always>")), "bad-request")
	var many strings.Builder
	for i := range 70 {
		fmt.Fprintf(&many, "<jid>%01000d@localhost</jid>", i)
	}
	refused(t, ana.IQ("set", "", prefs("never", "<always>"+many.String()+"</always>")), "policy-violation")
	matches(t, srv.Login("ana/phone").Get("", "<prefs xmlns='"+nsMAM+"'/>"), "<iq>%s</iq>", want)
}
