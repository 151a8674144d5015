package tsung

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

// serve starts a server with seeded accounts, in SQLite if db is empty.
func serve(t *testing.T, db string, users, contacts int, options ...xmpptest.Option) *xmpptest.Server {
	t.Helper()
	testenv.Need(t, "tsung", "tsung")
	dir := t.TempDir()
	if _, err := Seed(t.Context(), SeedOptions{DB: db, DataDir: dir, Domain: xmpptest.Domain, Users: users, Contacts: contacts}); err != nil {
		t.Fatal(err)
	}
	return xmpptest.Start(t, append(options, xmpptest.Database(db), xmpptest.DataDir(dir))...)
}

func run(t *testing.T, srv *xmpptest.Server, s Scenario) (report *Report, dir string) {
	t.Helper()
	s.Server, s.Domain, s.Rate, dir = srv.Addr(), xmpptest.Domain, 550, filepath.Join(t.TempDir(), "a report")
	report, err := Run(t.Context(), s, RunOptions{Dir: dir})
	if err != nil {
		t.Fatal(err)
	}
	return report, dir
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestClassicRunOnMariaDB(t *testing.T) {
	t.Parallel()
	const users = 40
	srv := serve(t, testenv.MariaDB(t).URL(t), users, 18)
	counts := srv.Metrics()

	report, dir := run(t, srv, Scenario{Kind: Classic, Users: users, Duration: 3 * time.Second})
	if err := report.Err(); err != nil || report.Logins != users || report.PeakOnline == 0 || report.Timings["login"].Count != users {
		t.Fatalf("%v: %v", report, err)
	}
	if logins := counts.Logins.Values(); logins["success"] != users || len(logins) != 1 || counts.Presences.Load() != users {
		t.Errorf("the server counted the logins %v and %d presences", logins, counts.Presences.Load())
	}
	var saved Report
	if err := json.Unmarshal([]byte(read(t, dir, "report.json")), &saved); err != nil || saved.Logins != users || saved.PeakRSSBytes == 0 {
		t.Errorf("report.json has %v, and an RSS of %d: %v", &saved, saved.PeakRSSBytes, err)
	}
	if page := read(t, dir, "report.html"); !regexp.MustCompile("Passed|Rate missed").MatchString(page) || strings.Count(page, "<svg") != 6 {
		t.Errorf("the page lacks its verdict or a graph:\n%s", page)
	}

	// The last two users have no account.
	report, dir = run(t, srv, Scenario{Kind: Classic, Users: users + 2, Duration: time.Millisecond})
	if report.Err() == nil || report.Logins != users || report.Errors["match_stop"] != 2 {
		t.Errorf("two failed logins gave %v, with the errors %v", report, report.Errors)
	}
	if page := read(t, dir, "report.html"); !strings.Contains(page, "only 40 of 42 logins succeeded") {
		t.Errorf("the page does not tell of the failure:\n%s", page)
	}
}

func TestStormsAndChat(t *testing.T) {
	t.Parallel()
	const users = 10
	for _, want := range []struct {
		Scenario
		logins, presences int64
	}{
		{Scenario{Kind: PresenceStorm}, users, 2 * users},
		{Scenario{Kind: ReconnectStorm, TLS: true}, 2 * users, 3 * users},
		{Scenario{Kind: ReconnectStorm}, 2 * users, 2 * users},
		{Scenario{Kind: Chat}, users, users},
	} {
		t.Run(string(want.Kind), func(t *testing.T) {
			var options []xmpptest.Option
			if want.TLS {
				options = append(options, xmpptest.RequireTLS())
			}
			srv := serve(t, "", users, 4, options...)
			want.Users, want.Duration = users, 2*time.Second
			if report, _ := run(t, srv, want.Scenario); report.Err() != nil {
				t.Fatal(report.Err())
			}
			counts := srv.Metrics()
			logins, presences, messages := counts.Logins.Values()["success"], counts.Presences.Load(), counts.Messages.Load()
			if logins != want.logins || presences != want.presences || (messages > 0) != (want.Kind == Chat) {
				t.Errorf("the server counted %d logins, %d presences and %d messages", logins, presences, messages)
			}
		})
	}
}

func TestRunFailsWithoutAServer(t *testing.T) {
	t.Parallel()
	srv := serve(t, "", 1, 0)
	addr := srv.Addr()
	srv.Stop()
	report, err := Run(t.Context(), Scenario{Kind: Classic, Server: addr, Domain: xmpptest.Domain, Users: 2, Rate: 550}, RunOptions{Dir: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	if err := report.Err(); err == nil || !strings.Contains(err.Error(), "could not connect") {
		t.Errorf("got %v", err)
	}
}
