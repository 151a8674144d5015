package store

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/testenv"
)

func testNewerFormatIsRefused(t *testing.T, e *env) {
	e.exec("INSERT INTO xmppd_format VALUES (?)", format+1)
	e.exec("DROP TABLE secrets") // as that release might have
	says(t, errOf(Open(t.Context(), e.options)), "from a newer xmppd")
	e.options.ReadOnly = true
	says(t, errOf(Open(t.Context(), e.options)), "from a newer xmppd")
	equal(t, e.count("xmppd_format"), format+1)
	says(t, errOf(e.Secret(t.Context(), "x")), "secrets")
}

func TestNewerSQLiteFileIsUntouched(t *testing.T) {
	e := newEnv(t, Options{DataDir: t.TempDir()})
	e.exec("INSERT INTO xmppd_format VALUES (?)", format+1)
	check(t, e.Close())
	file := filepath.Join(e.options.DataDir, sqliteName)
	before := must(os.ReadFile(file))
	says(t, errOf(Open(t.Context(), e.options)), "from a newer xmppd")
	equal(t, bytes.Equal(must(os.ReadFile(file)), before), true)
}

func testNodesMigrateOnce(t *testing.T, o Options) {
	var log bytes.Buffer
	o.Log = slog.New(slog.NewTextHandler(&log, nil))
	var creators atomic.Int64
	check(t, errors.Join(together(4, func(i int) error {
		s, err := Open(t.Context(), o)
		if err != nil {
			return err
		}
		if s.Created() {
			creators.Add(1)
		}
		return errors.Join(errOf(s.Create(t.Context(), fmt.Sprint(i, "@x"), password("x"))), s.Close())
	})...))
	equal(t, strings.Count(log.String(), "database migrated"), format)
	equal(t, creators.Load(), 1)
}

// Percona XtraDB Cluster refuses GET_LOCK. So does any server, under another name.
func testMigrationWithoutNamedLocks(t *testing.T, server *testenv.Server) {
	proxy := relay(t, server.Addr(), func(p []byte) { copy(p, bytes.ReplaceAll(p, []byte("GET_LOCK"), []byte("NOT_LOCK"))) })
	testNodesMigrateOnce(t, Options{URL: strings.Replace(server.URL(t), server.Addr(), proxy, 1)})
}

func testInterruptedMigrationIsFinished(t *testing.T, e *env) {
	e.exec("DELETE FROM xmppd_format")
	e.exec("DROP TABLE secrets")
	must(e.open().Secret(t.Context(), "x"))
}

var writeFixture = flag.Bool("write-fixture", false, "save the present format's fixture in testdata, unless it exists")

func fixturePath(version int, extension string) string {
	return fmt.Sprintf("testdata/format%d.%s", version, extension)
}

var fixtureToken = account.Token{Client: "phone", Mechanism: "HT-SHA-256-NONE", Secret: "s", Issued: start, Expires: start, Used: true, Count: 7}

const fixtureRun = 7 // since format 2

// fixtureMark is in ben's log since format 3.
func fixtureMark() account.Postmark {
	m := mark(1, "aws", "<message>é</message>")
	m.Place, m.Alias = key(2), "theirs"
	return m
}

func (e *env) fillLogFixture() {
	e.send(ben, fixtureMark())
	e.exec("INSERT INTO discarded_logs VALUES (3)") // cal's
}

// exportWhole returns each account's archive beside its Dump.
func (e *env) exportWhole() (dumps []account.Dump, archives [][]account.Entry) {
	check(e.t, e.Export(e.t.Context(), func(d *account.Dump) error {
		var archive []account.Entry
		if d.Archive != nil {
			for entry, err := range d.Archive {
				archive = append(archive, must(entry, err))
			}
		}
		d.Archive = nil
		dumps, archives = append(dumps, *d), append(archives, archive)
		return nil
	}))
	return dumps, archives
}

func (e *env) fillFixture() {
	ctx := e.t.Context()
	must(e.Import(ctx, []account.Dump{fullDump(ana), {JID: ben, Credentials: account.Credentials{SHA1: password("old").SHA1}}, {JID: cal}}, false))
	must(e.Delete(ctx, cal))
	must(e.SetPassword(ctx, ana, fullDump(ana).Credentials))
	must(e.UpdateTokens(ctx, ana, "phone", 1, replaceWith(fixtureToken)))
	check(e.t, e.Touch(ctx, fixtureRun, start.Add(time.Hour), []account.Visit{e.visit(ben, start, true)}))
	e.exec("INSERT INTO secrets VALUES ('fixture', ?)", bytes.Repeat([]byte{0xfe}, 32))
	e.fillLogFixture()
}

// checkFixture reads everything that fillFixture wrote, and then writes on top of it.
func (e *env) checkFixture(version int) {
	t, ctx := e.t, e.t.Context()
	equal(t, e.count("xmppd_format"), format)
	equal(t, e.Created(), false)
	if version < 2 {
		check(t, e.Touch(ctx, fixtureRun, start.Add(time.Hour), []account.Visit{e.visit(ben, start, true)}))
	}
	want := fullDump(ana)
	waiting, archives := want.Waiting, [][]account.Entry{nil, {fixtureMark().Entry}}
	if version < 3 {
		e.fillLogFixture()
		waiting[0].Archived, waiting[1].Archived, want.Waiting, archives[0] = true, true, nil, waiting
	}
	for _, table := range tables {
		if e.count(table) == 0 {
			t.Errorf("the fixture leaves %s empty", table)
		}
	}
	entries, more, err := e.Waiting(ctx, ana, 0, 999)
	equal(t, []any{entries, more, err, must(e.LastKey(ctx))}, []any{waiting, false, nil, key(2)})
	dumps, exported := e.exportWhole()
	equal(t, exported, archives)
	equal(t, dumps, []account.Dump{want, {JID: ben, Credentials: account.Credentials{SHA1: password("old").SHA1},
		Activity: account.Activity{JID: ben, At: start.Add(time.Hour)}}})
	equal(t, e.seen(ana), want.Activity)
	want.Contacts[0].Request = nil
	equal(t, e.load(ana), &account.Record{JID: ana, Version: account.Version{Created: start.UnixMicro(), Revision: 2},
		Credentials: want.Credentials, PasswordEpoch: 1, Suspended: true, HasOffline: true, HasPEP: true,
		PEP: account.Summarise([]account.Node{{Name: "n", Config: want.Documents[1].XML}}, true), Contacts: want.Contacts, Blocked: want.Blocked})
	equal(t, must(e.ReadDocument(ctx, ana, account.PEPItem, "n", "current")), &want.Documents[0])
	equal(t, must(e.Tokens(ctx, ana, "phone")), []account.Token{fixtureToken})
	equal(t, must(e.Secret(ctx, "fixture")), bytes.Repeat([]byte{0xfe}, 32))
	equal(t, must(e.DeletedAt(ctx, cal)), start)
	equal(t, must(e.LacksSHA256(ctx, "example.test")), true)

	feed := must(e.Feed(ctx))
	side := e.relate(ana, "spam.test", account.Listed, 0).User
	equal(t, side.Blocks && side.Contacts == 1 && side.Requests == 1, true)
	equal(t, e.post(&account.Posting{Owner: ana, Confirmed: []account.Key{waiting[0].ID, waiting[1].ID}}), []string{ana})
	e.create(cal)
	equal(t, len(poll(t, feed)), 3)
	e.balanced()
}

func saveFixture(t *testing.T, name string, data []byte) {
	file := must(os.OpenFile(name, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o644))
	check(t, errors.Join(errOf(file.Write(data)), file.Close()))
}

func testSQLiteFixtures(t *testing.T) {
	if *writeFixture {
		e := newEnv(t, Options{DataDir: t.TempDir()})
		e.fillFixture()
		check(t, e.Close())
		saveFixture(t, fixturePath(format, "db"), must(os.ReadFile(e.Health().Host)))
	}
	for version := 1; version <= format; version++ {
		dir := t.TempDir()
		check(t, os.WriteFile(filepath.Join(dir, sqliteName), must(os.ReadFile(fixturePath(version, "db"))), 0o600))
		checkFixtureReadOnly(t, Options{DataDir: dir}, version)
		newEnv(t, Options{DataDir: dir}).checkFixture(version)
	}
}

func testMySQLFixtures(t *testing.T, server *testenv.Server) {
	if *writeFixture && !server.IsMySQL() {
		url := server.URL(t)
		newEnv(t, Options{URL: url}).fillFixture()
		host, port, _ := strings.Cut(server.Addr(), ":")
		dump := exec.Command(testenv.Need(t, "mariadb-dump", "mariadb-client"), "--no-defaults", "--compact", "--hex-blob",
			"-h"+host, "-P"+port, "-u"+testenv.User, "-p"+testenv.Password, path.Base(url))
		saveFixture(t, fixturePath(format, "sql"), must(dump.Output()))
	}
	for version := 1; version <= format; version++ {
		url := server.URL(t)
		// MariaDB's dump has dropped the parentheses of the migration, which MySQL needs.
		dump := strings.Replace(string(must(os.ReadFile(fixturePath(version, "sql")))), "DEFAULT unix_timestamp()", "DEFAULT (unix_timestamp())", 1)
		server.Exec(t, "USE "+path.Base(url)+";\n"+dump)
		checkFixtureReadOnly(t, Options{URL: url}, version)
		newEnv(t, Options{URL: url}).checkFixture(version)
	}
}
