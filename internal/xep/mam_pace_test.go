package xep_test

import (
	"database/sql"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

// smallPages gives ana messages of which three fill a page. One page is more than may wait when the next is read.
func smallPages() xmpptest.Option {
	return xmpptest.All(xmpptest.Unthrottled(), hasHistory(8, 20_000), xmpptest.Limits(func(l *limits.Limits) { l.OutputBytes, l.StanzaBytes = 256<<10, 64<<10 }))
}

// sendQueries sends n queries for the first page at once. Their ids are their numbers.
func sendQueries(c *xmpptest.Client, n int) {
	var all strings.Builder
	for i := range n {
		fmt.Fprintf(&all, "<iq type='set' id='%d'>%s</iq>", i, archiveQuery(fmt.Sprint(i)))
	}
	c.Send(all.String())
}

// awaitPage acknowledges all that came before the nth query's answer.
func awaitPage(c *xmpptest.Client, n int) string {
	answer := c.Await("<iq id='%d'/>", n)
	c.Ack()
	return outcome(c, fmt.Sprint(n), answer)
}

func TestAPageIsBoundedInBytes(t *testing.T) {
	t.Parallel()
	ana := xmpptest.Start(t, smallPages()).Login("ana")
	equal(t, "the first", history(ana), "0 1 2 …")
	equal(t, "the rest", history(ana, "<after>m4</after>"), "5 6 7 .")
	equal(t, "the last", history(ana, "<before/>", "<flip-page/>"), "7 6 5 …")
}

func TestAPageShrinksToWhatOtherResourcesLeave(t *testing.T) {
	t.Parallel()
	srv := xmpptest.Start(t, smallPages())
	ana := srv.Login("ana/desk")
	for i := range 4 { // they acknowledge nothing, and hold most of the account's share
		asleep := srv.Login(fmt.Sprint("ana/", i))
		asleep.EnableResumption()
		for range 3 {
			ana.Send("<message type='headline' to='%s'><body>%s</body></message>", asleep.JID, strings.Repeat("x", 62_000))
		}
	}
	equal(t, "the page", history(ana), "0 …")
}

func TestResultsGoAtTheReadersPaceAndAreResumed(t *testing.T) {
	t.Parallel()
	const queries = 30 // seven times max-output-size
	srv := xmpptest.Start(t, smallPages())
	ana := srv.Login("ana/phone")
	id := ana.EnableResumption()
	sendQueries(ana, queries)
	ana.Await("<iq id='0'/>")
	ana.Never("<iq id='1'/>") // the stream goes on, but the line waits for an <a/>
	ana.Drop()

	ana.Handled = 1 // the connection broke within the page
	ana, _ = srv.Resume(ana, id)
	equal(t, "the rest of the page", awaitPage(ana, 0), "1 2 …")
	for n := 1; n < queries; n++ {
		equal(t, "a page", awaitPage(ana, n), "0 1 2 …")
	}
}

func TestQueriesThatWaitAreBoundedAndEndWithTheirSession(t *testing.T) {
	t.Parallel()
	srv := xmpptest.Start(t, smallPages(), xmpptest.Limits(func(l *limits.Limits) { l.InputBytes = 64 << 10 }))
	desk, phone := srv.Online("ana/desk"), srv.Online("ana/phone")
	phone.EnableResumption()
	sendQueries(phone, 40)
	equal(t, "the last", phone.Await("<iq id='39'/>").Child("error").Attr["type"], "wait")
	phone.Await("<iq id='0' type='result'/>")
	phone.Close()
	desk.Await("<presence type='unavailable'/>")
	equal(t, "another resource's own query", history(desk, "<max>1</max>"), "0 …")
	desk.Never(anyResult)
	xmpptest.Eventually(t, "the queries are forgotten", func() bool { return srv.Buffered() == 0 })
}

func TestQueriesOfAReaderThatTakesNothingAreRefused(t *testing.T) {
	t.Parallel()
	ana := xmpptest.Start(t, smallPages(), xmpptest.Limits(func(l *limits.Limits) { l.ResumeTimeout = time.Second })).Login("ana")
	ana.EnableResumption()
	sendQueries(ana, 3)
	refused(t, ana.Await("<iq id='2'/>"), "resource-constraint")
	ana.Ack()
	equal(t, "afterwards", history(ana), "0 1 2 …")
}

func TestNoQueryGoesPastWhatIsUnwritten(t *testing.T) {
	t.Parallel()
	srv := xmpptest.Start(t, xmpptest.Mutual("ana", "ben"), hasHistory(2, 0), xmpptest.Limits(func(l *limits.Limits) { l.SQLTimeout = time.Second }))
	ana, ben := srv.Online("ana/desk"), srv.Online("ben/desk")
	db, err := sql.Open("sqlite", "file:"+filepath.Join(srv.Settings.DataDir, "xmppd.db")+"?_pragma=busy_timeout(30000)&_txlock=immediate")
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	lock, err := db.BeginTx(t.Context(), nil)
	if err != nil {
		t.Fatal(err)
	}
	chat(ben, ana.JID, "unwritten")
	unwritten := ana.Await("<message/>").Child("stanza-id").Attr["id"]
	ana.Send("<iq type='set' id='on'>%s</iq><iq type='set' id='back'>%s</iq><iq type='set' id='named'>%s</iq><iq type='get' id='ends'>%s</iq>",
		archiveQuery("on"), archiveQuery("back", "<before/>"), archiveQuery("named", "ids="+unwritten, "<before/>"), metadataQuery)
	ana.Never("<iq id='on'/>") // the stream does not wait with it
	for _, id := range []string{"on", "named", "ends"} {
		equal(t, id, ana.Await("<iq id='%s'/>", id).Child("error").Attr["type"], "wait")
	}
	back := ana.Await("<iq id='back'><fin xmlns='%s' stable='false'/></iq>", nsMAM) // XEP-0313 §4.3.2
	equal(t, "the last page", outcome(ana, "back", back), "0 1 .")

	_ = lock.Rollback()
	xmpptest.Eventually(t, "the message is written", func() bool { return history(ana) == "0 1 unwritten ." })
}
