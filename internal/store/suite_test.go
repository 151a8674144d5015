package store

import (
	"errors"
	"path"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/limits"
	"xmppd/internal/testenv"
)

const ana, ben, cal = "ana@example.test", "ben@example.test", "cal@example.test"

var start = time.Date(2026, 1, 2, 3, 4, 5, 6000, time.UTC)

// env is a fresh database with one Store on it.
type env struct {
	*Store
	t       *testing.T
	options Options
	elapsed atomic.Int64
}

func newEnv(t *testing.T, o Options) *env {
	e := &env{t: t}
	patient := limits.Default()
	patient.SQLTimeout = time.Minute
	o.Limits = limits.NewLive(patient)
	o.Now = func() time.Time { return start.Add(time.Duration(e.elapsed.Load())) }
	e.options = o
	e.Store = e.open()
	return e
}

// open returns a further Store, as another node would have.
func (e *env) open() *Store {
	e.t.Helper()
	s, err := Open(e.t.Context(), e.options)
	check(e.t, err)
	e.t.Cleanup(func() { check(e.t, s.Close()) })
	return s
}

func (e *env) limit(edit func(*limits.Limits)) {
	l := *e.limits.Get()
	edit(&l)
	e.limits.Set(l)
}

func (e *env) create(jids ...string) {
	e.t.Helper()
	for _, jid := range jids {
		_, err := e.Create(e.t.Context(), jid, password("first"))
		check(e.t, err)
	}
}

func (e *env) load(jid string) *account.Record {
	e.t.Helper()
	r, err := e.Load(e.t.Context(), jid)
	check(e.t, err)
	slices.SortFunc(r.Contacts, func(a, b account.Contact) int { return strings.Compare(a.JID, b.JID) })
	slices.Sort(r.Blocked)
	return r
}

func (e *env) relate(user, contact string, userState, contactState account.State) *account.Pair {
	e.t.Helper()
	pair, err := e.UpdatePair(e.t.Context(), user, contact, func(p *account.Pair) error {
		p.User.Contact.State, p.Contact.Contact.State = userState, contactState
		return nil
	})
	check(e.t, err)
	return pair
}

func (e *env) exec(query string, values ...any) {
	e.t.Helper()
	check(e.t, e.write(e.t.Context(), func(t *tx) error { return t.exec(query, values...) }))
}

func (e *env) count(table string) (n int) {
	e.t.Helper()
	check(e.t, e.read(e.t.Context(), func(t *tx) error { return t.get("SELECT COUNT(*) FROM "+table, nil, &n) }))
	return n
}

func (e *env) export() (dumps []account.Dump) {
	e.t.Helper()
	check(e.t, e.Export(e.t.Context(), func(d *account.Dump) error {
		dumps = append(dumps, *d)
		return nil
	}))
	return dumps
}

func password(word string) account.Credentials {
	keys := func(hash string) *account.Keys {
		return &account.Keys{Salt: []byte("\x00'\\\xff" + word), Iterations: 4096, StoredKey: []byte(hash + word), ServerKey: []byte(word + hash)}
	}
	return account.Credentials{SHA1: keys("1"), SHA256: keys("256")}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// must is for calls whose failure is not what the test is about.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func errOf[T any](_ T, err error) error { return err }

func equal[T any](t testing.TB, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("\n got %+.200v\nwant %+.200v", got, want)
	}
}

func is(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func says(t testing.TB, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) || strings.Contains(err.Error(), testenv.Password) {
		t.Fatalf("got error %v, want one with %q and no password", err, text)
	}
}

// suite runs against both databases.
var suite = map[string]func(*testing.T, *env){
	"Accounts":      testAccounts,
	"Bytes":         testJIDsCompareAsBytes,
	"Delete":        testDeleteLeavesNothingToInherit,
	"Recreate":      testVersionsRiseWhenClocksGoBack,
	"List":          testList,
	"Pair":          testPair,
	"Blocked":       testBlocked,
	"Tokens":        testTokens,
	"Activity":      testActivity,
	"DeadRun":       testVisitorsOfADeadRun,
	"LargeRun":      testLargeRunIsSettledInBatches,
	"EarlierOwner":  testWritesForAnEarlierOwner,
	"Expiry":        testExpiry,
	"FullArchive":   testFullArchive,
	"PruneBacklog":  testNodesPruneABacklog,
	"LargeLog":      testLargeLogsGoInBatches,
	"DeadNode":      testAnnounceWaiting,
	"OldMessages":   testOldMessagesAreMoved,
	"NoArchive":     testOldMessagesHeedNoArchive,
	"TakenName":     testAnothersTableIsNotAdopted,
	"Post":          testPost,
	"Announcements": testAnnouncements,
	"Repeats":       testRepeats,
	"WaitingQuota":  testWaitingQuota,
	"LargeEntry":    testEntryTooLargeForAPacket,
	"History":       testHistory,
	"RareResource":  testHistoryOfARareResource,
	"Documents":     testDocuments,
	"PEPSummary":    testPEPSummary,
	"PrefsAndPush":  testPrefsAndPushAreInTheRecord,
	"Orphans":       testOrphans,
	"Quota":         testQuota,
	"ImportExport":  testImportExport,
	"ImportAtomic":  testImportIsAtomic,
	"LargeImport":   testLargeImport,
	"ExportMoment":  testExportIsOneMoment,
	"BatchedLoads":  testBatchedLoads,
	"Contention":    testContendedPairs,
	"CreateRace":    testOneCreateWins,
	"Feed":          testFeed,
	"Prune":         testPrune,
	"NewerFormat":   testNewerFormatIsRefused,
	"PanicInAnEdit": testPanicReleasesTheLock,
}

func TestSQLite(t *testing.T) {
	t.Parallel()
	for name, test := range suite {
		t.Run(name, func(t *testing.T) { test(t, newEnv(t, Options{DataDir: t.TempDir()})) })
	}
	t.Run("MigrateOnce", func(t *testing.T) { testNodesMigrateOnce(t, Options{DataDir: t.TempDir()}) })
	t.Run("Fixtures", testSQLiteFixtures)
	t.Run("Empty", func(t *testing.T) { testReadOnlyMakesNothing(t, Options{DataDir: t.TempDir()}) })
	t.Run("Foreign", testOthersSQLiteFiles)
}

func TestMySQL(t *testing.T) {
	t.Parallel()
	testenv.OnEachDatabase(t, testMySQL)
}

func testMySQL(t *testing.T, launch testenv.Start) {
	server := launch(t, "--max-allowed-packet=1M", "--log-bin=binlog")
	for name, test := range suite {
		t.Run(name, func(t *testing.T) { test(t, newEnv(t, Options{URL: server.URL(t)})) })
	}
	t.Run("MigrateOnce", func(t *testing.T) { testNodesMigrateOnce(t, Options{URL: server.URL(t)}) })
	t.Run("Fixtures", func(t *testing.T) { testMySQLFixtures(t, server) })
	t.Run("HalfMigrated", func(t *testing.T) { testInterruptedMigrationIsFinished(t, newEnv(t, Options{URL: server.URL(t)})) })
	t.Run("Busy", func(t *testing.T) { testLockedAccountIsPassedOver(t, newEnv(t, Options{URL: server.URL(t)})) })
	t.Run("Privileges", func(t *testing.T) { testTheManualsPrivileges(t, server) })
	t.Run("Deadlock", func(t *testing.T) { testDeadlockIsRetried(t, newEnv(t, Options{URL: server.URL(t)})) })
	t.Run("Rejoin", func(t *testing.T) { testFailoverNamesOnlyWhatWasLost(t, server) })
	t.Run("LateCommits", func(t *testing.T) { testFeedSeesLateCommits(t, newEnv(t, Options{URL: server.URL(t)})) })
	t.Run("NoNamedLocks", func(t *testing.T) { testMigrationWithoutNamedLocks(t, server) })
	t.Run("Empty", func(t *testing.T) { testReadOnlyMakesNothing(t, Options{URL: server.URL(t)}) })
	t.Run("Strangers", func(t *testing.T) { testStrangers(t, server) })
	t.Run("Backup", func(t *testing.T) { testTheManualsBackup(t, server) })
	t.Run("Deprecated", func(t *testing.T) { testNoDeprecatedSQL(t, server) })
	t.Run("Lifetime", func(t *testing.T) { testConnectionsAreRenewed(t, server.URL(t)) })
	t.Run("Foreign", func(t *testing.T) {
		testOthersDatabases(t, func(schema string) Options {
			url := server.URL(t)
			server.Exec(t, "USE "+path.Base(url)+"; "+schema)
			return Options{URL: url}
		})
	})
	if server.IsMySQL() {
		t.Run("OwnCertificate", func(t *testing.T) { testGeneratedCertificate(t, server) })
	}
}
