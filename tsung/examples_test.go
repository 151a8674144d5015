package tsung

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/config"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

const exampleUsers = 6

// playExample runs one of the examples that Tsung installs, until it ends or enough says so. Each edit is a pair of an
// old and a new text, and changes the host or the users.
func playExample(t *testing.T, srv *xmpptest.Server, name string, enough func() bool, edits ...string) {
	t.Helper()
	path := filepath.Join("/usr/share/doc/tsung/examples", name)
	if _, err := os.Stat(path); err != nil {
		testenv.Missing(t, path, "tsung")
	}
	example := read(t, path)
	_, port, _ := net.SplitHostPort(srv.Addr())
	for edit := range slices.Chunk(append([]string{"5222", port}, edits...), 2) {
		if !strings.Contains(example, edit[0]) {
			t.Fatalf("%s no longer has %s", name, edit[0])
		}
		example = strings.ReplaceAll(example, edit[0], edit[1])
	}
	ctx, stop := context.WithTimeout(t.Context(), 5*time.Minute)
	defer stop()
	report := &Report{Started: time.Now()}
	err := report.record(ctx, []byte(example), controller{alone: true}, RunOptions{Dir: t.TempDir(), Progress: func(Sample) {
		if enough != nil && enough() {
			stop()
		}
	}})
	if err != nil || len(report.Errors) > 0 || report.Interrupted && enough == nil {
		t.Fatalf("Tsung counted the errors %v, and was interrupted: %v; %v", report.Errors, report.Interrupted, err)
	}
}

// numberedUsers are the edits that make an example play user1 and those after.
func numberedUsers(most string) []string {
	return []string{
		"erlang-projects.org", xmpptest.Domain, `"userid_max" value="` + most + `"`, fmt.Sprintf(`"userid_max" value="%d"`, exampleUsers),
		`"username" value="tsung"`, `"username" value="user"`, `"passwd" value="tsung"`, `"passwd" value="pass"`,
	}
}

// The example logs in with XEP-0078, waits a minute and subscribes. The test leaves before its last wait, of ten minutes.
func TestStockRosterExample(t *testing.T) {
	t.Parallel()
	srv := serve(t, "", exampleUsers, 0, xmpptest.Set(func(s *config.Settings) { s.AllowLegacyAuth = true }))
	subscribed := func() bool {
		for i := 1; i <= exampleUsers; i++ {
			record, err := srv.Store().Load(t.Context(), fmt.Sprint("user", i, "@", xmpptest.Domain))
			if err != nil || !slices.ContainsFunc(record.Contacts, func(c account.Contact) bool { return c.State.Has(account.To) }) {
				return false
			}
		}
		return true
	}
	playExample(t, srv, "jabber_roster.xml", subscribed, append(numberedUsers("20000"), "<users ", fmt.Sprintf(`<users maxnumber="%d" `, exampleUsers))...)
	if !subscribed() {
		t.Error("not every user has had a subscription approved")
	}
}

func TestStockRegisterExample(t *testing.T) {
	t.Parallel()
	testenv.Need(t, "tsung", "tsung")
	srv := xmpptest.Start(t, xmpptest.Set(func(s *config.Settings) { s.AllowRegistration = true }))
	playExample(t, srv, "jabber_register.xml", nil, append(numberedUsers("200000"), `maxnumber="200000"`, fmt.Sprintf(`maxnumber="%d"`, exampleUsers))...)
	if accounts, err := srv.Store().List(t.Context(), xmpptest.Domain, "", 100); err != nil || len(accounts) != exampleUsers {
		t.Errorf("%d accounts were made: %v", len(accounts), err)
	}
}

func TestStockSTARTTLSExample(t *testing.T) {
	t.Parallel()
	srv := serve(t, "", 2, 1, xmpptest.RequireTLS())
	users := filepath.Join(t.TempDir(), "users.csv")
	if err := os.WriteFile(users, []byte("user1,pass1\nuser2,pass2\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	playExample(t, srv, "jabber_starttls.xml", nil, "myserver", "127.0.0.1", "mydomain", xmpptest.Domain,
		"/home/nniclaus/.tsung/usernames.csv", users, "<users ", `<users maxnumber="2" `)
	if counts := srv.Metrics(); counts.Logins.Values()["success"] != 2 || counts.Presences.Load() != 2 {
		t.Errorf("the server counted the logins %v and %d presences", counts.Logins.Values(), counts.Presences.Load())
	}
}
