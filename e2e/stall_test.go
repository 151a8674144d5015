package e2e

import (
	"database/sql"
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/store"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

// stallWrites takes the locks that writes need, as another program might, until release or the end of the test.
func stallWrites(t *testing.T, srv *xmpptest.Server) (release func()) {
	t.Helper()
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	var db *sql.DB
	statements := []string{"PRAGMA busy_timeout = 10000", "BEGIN IMMEDIATE"}
	if srv.Settings.DB == "" {
		var err error
		db, err = sql.Open("sqlite", filepath.Join(srv.Settings.DataDir, "xmppd.db"))
		check(err)
	} else {
		configs, err := store.ParseURL(srv.Settings.DB)
		check(err)
		connector, err := mysql.NewConnector(configs[0])
		check(err)
		db, statements = sql.OpenDB(connector), []string{"BEGIN", "SELECT id FROM accounts FOR UPDATE"}
	}
	db.SetMaxOpenConns(1)
	for _, statement := range statements {
		_, err := db.ExecContext(t.Context(), statement)
		check(err)
	}
	release = func() { _ = db.Close() }
	t.Cleanup(release)
	return release
}

func TestStalledWritesDoNotStopLogins(t *testing.T) {
	t.Parallel()
	for name, url := range map[string]func(*testing.T) string{
		"SQLite":  func(*testing.T) string { return "" },
		"MariaDB": func(t *testing.T) string { return testenv.MariaDB(t).URL(t) },
		"MySQL":   func(t *testing.T) string { return testenv.MySQL(t).URL(t) },
	} {
		t.Run(name, func(t *testing.T) {
			writers := names("writer", 70) // more than there are workers or connections
			srv := xmpptest.Start(t, xmpptest.Database(url(t)), xmpptest.Users(writers...), xmpptest.Users("ana", "cold"),
				xmpptest.Limits(func(l *limits.Limits) { l.SQLTimeout, l.QueueTimeout = time.Hour, time.Hour }))
			token := newToken(t, srv)
			_, verdict := oneTrip(srv, withToken(token, agent+fast))
			succeeds(t, verdict)

			var clients []*xmpptest.Client
			for _, writer := range writers {
				clients = append(clients, srv.Login(writer))
			}
			release := stallWrites(t, srv)
			for _, c := range clients {
				c.Send(`<iq type='set' id='w'>` + rosterItem(`<item jid='pen@localhost'/>`) + `</iq>`)
			}
			xmpptest.Eventually(t, "every worker waits to write", func() bool {
				return srv.Metric(`xmppd_queue_depth{queue="sql"}`) > 0
			})
			srv.Online("cold")
			_, verdict = oneTrip(srv, withToken(token, agent+bind2+`<fast xmlns='urn:xmpp:fast:0' count='1'/>`))
			succeeds(t, verdict)

			release()
			for _, c := range clients {
				c.Await(`<iq type='result' id='w'/>`)
			}
		})
	}
}

func TestLoginOutlastsItsOwnStalledWrites(t *testing.T) {
	t.Parallel()
	srv := xmpptest.Start(t, xmpptest.Users("ana"), xmpptest.Account("imported", func(d *account.Dump) { d.SHA256 = nil }))
	const token = "not yet used"
	_, err := srv.Store().UpdateTokens(t.Context(), "ana@localhost", agentID, 0, func([]account.Token) ([]account.Token, error) {
		return []account.Token{{Mechanism: "HT-SHA-256-NONE", Secret: token, Issued: time.Now(), Expires: time.Now().Add(time.Hour)}}, nil
	})
	if err != nil {
		t.Fatal(err)
	}
	stallWrites(t, srv)
	requests := []string{
		withToken(token, agent+fast+bind2),
		authenticate("PLAIN", plain("ana"), `<user-agent id='tablet'/>`+requestToken+bind2),
		authenticate("PLAIN", plain("imported"), bind2),
	}
	var clients []*xmpptest.Client
	for _, request := range requests {
		c := srv.Over(xmpptest.DirectTLS).Connect("ana")
		c.Send(request)
		clients = append(clients, c)
	}
	for _, c := range clients {
		if verdict := c.AwaitSASL(); !verdict.Child("bound").Exists() || verdict.Child("token").Exists() {
			t.Errorf("got %v", verdict)
		}
	}
	if n := srv.Metrics().Limited.Values()["login-write-wait"]; n < int64(len(requests)) {
		t.Errorf("%d logins went on without their write", n)
	}
}

// The database's other calls cannot be told from a login's, so this takes the database away.
func TestWarmReconnectNeedsNoDatabase(t *testing.T) {
	srv := xmpptest.Start(t, patient, xmpptest.Users("ana"))
	token, count := newToken(t, srv), 0
	reconnect := func(inline string) (*xmpptest.Client, xmpptest.Element) {
		count++
		return oneTrip(srv, withToken(token, agent+fmt.Sprintf(`<fast xmlns='urn:xmpp:fast:0' count='%d'/>`, count)+inline))
	}
	reconnect("")
	reconnect("")
	if err := srv.Store().Close(); err != nil {
		t.Fatal(err)
	}

	phone, verdict := reconnect(`<bind xmlns='urn:xmpp:bind:0'><enable ` + nsSM + ` resume='true'/></bind>`)
	want(t, verdict, `<success `+nsSASL2+`><bound xmlns='urn:xmpp:bind:0'/></success>`)
	id := verdict.Child("bound", "enabled").Attr["id"]
	phone.Drop()
	phone, verdict = reconnect(`<resume ` + nsSM + ` previd='` + id + `' h='0'/>`)
	want(t, verdict, `<success `+nsSASL2+`><resumed `+nsSM+`/></success>`)

	phone.Drop()
	_, answer := srv.Resume(phone, id)
	want(t, answer, `<resumed `+nsSM+`/>`)
}
