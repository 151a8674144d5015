package store

import (
	"context"
	"errors"
	"fmt"
	"path"
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/testenv"
)

// backToFormat2 takes a database whose logs are empty.
func (e *env) backToFormat2() {
	for _, table := range []string{"entries", "waiting", "aliases", "logs", "discarded_logs", "log_clocks"} {
		e.exec("DROP TABLE " + table)
	}
	e.exec("DELETE FROM xmppd_format WHERE version > 2")
	for statement := range strings.SplitSeq(string(must(migrations.ReadFile("migrations/"+e.name+"/1.sql"))), ";\n") {
		if strings.Contains(statement, " messages (") {
			e.exec(statement)
		}
	}
}

func testOldMessagesAreMoved(t *testing.T, e *env) {
	const many = 2*moveRows + 10
	e.create(ana, ben)
	e.backToFormat2()
	var want string
	check(t, e.write(t.Context(), func(t *tx) error {
		in := t.insert("messages", "owner, seq, stored_at, xml")
		for seq := range many { // the clock runs backwards
			xml := fmt.Sprintf("<message from='Cal@example.test/Desk' id='%d'/>", seq)
			in.add(1, seq, start.UnixMicro()-int64(seq), []byte(xml))
			want += xml
		}
		in.add(2, 1, -1, nil).add(2, 2, start.Add(-time.Hour).UnixMicro(), []byte("<message from='\xff\x00")).add(2, 9, int64(1)<<62, []byte("<message/>"))
		_ = in.flush()
		return t.exec("UPDATE accounts SET messages = (SELECT COUNT(*) FROM messages WHERE owner = id)," +
			" message_bytes = (SELECT SUM(128 + COALESCE(LENGTH(xml), 0)) FROM messages WHERE owner = id)")
	}))

	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	var progress []int
	o := e.options
	o.Progress = func(moved, total int) {
		if progress = append(progress, moved, total); moved > 0 {
			interrupt()
		}
	}
	says(t, errOf(Open(ctx, o)), "the next start goes on")
	equal(t, progress, []int{0, many + 3, moveRows, many + 3})
	equal(t, []int{e.count("xmppd_format"), e.count("entries")}, []int{3, moveRows})
	o.ReadOnly = true
	dumps, archives := newEnv(t, o).exportWhole()
	equal(t, []int{len(archives[0]), len(dumps[0].Waiting), len(dumps[1].Waiting)}, []int{moveRows, many - moveRows, 3})

	check(t, errors.Join(together(3, func(int) error {
		s, err := Open(t.Context(), e.options)
		if err != nil {
			return err
		}
		return s.Close()
	})...))
	equal(t, e.waits(ana) == want && e.archived(ana) == want, true)
	equal(t, e.count(fmt.Sprint("entries WHERE with_jid = 'cal@example.test/Desk' AND with_key = ", withKey(cal))), many)
	entry := func(key account.Key, xml string) account.Entry {
		return account.Entry{ID: key, Place: key, XML: xml, Waiting: true, Archived: true, Dated: true}
	}
	entries, _, err := e.Waiting(t.Context(), ben, 0, 999)
	equal(t, []any{entries, err}, []any{[]account.Entry{entry(1, ""), entry(key(-3600), "<message from='\xff\x00"), entry(key(0), "<message/>")}, nil})
	equal(t, e.count("logs WHERE announced = 1"), 2)
	e.balanced()
	e.exec("CREATE TABLE messages (theirs INTEGER)") // the name is free, and is left alone from now on
	equal(t, e.open().Created(), false)
	equal(t, e.count("messages"), 0)
}

func testOldMessagesHeedNoArchive(t *testing.T, e *env) {
	e.create(ana)
	e.backToFormat2()
	e.exec("INSERT INTO messages (owner, seq, stored_at, xml) VALUES (1, 1, 1, X'3c6d2f3e')")
	e.exec("UPDATE accounts SET messages = 1, message_bytes = 132")
	e.options.NoArchive = true
	e.open()
	equal(t, []string{e.waits(ana), e.archived(ana)}, []string{"<m/>", ""})
}

func testAnothersTableIsNotAdopted(t *testing.T, e *env) {
	e.backToFormat2()
	e.exec("CREATE TABLE logs (owner INTEGER)")
	says(t, errOf(Open(t.Context(), e.options)), `a table "logs" that xmppd did not make`)
	equal(t, e.count("xmppd_format"), 2)
}

// Without DROP the empty table stays, and the server starts all the same.
func testTheManualsPrivileges(t *testing.T, server *testenv.Server) {
	url := server.URL(t)
	grant := func(privileges string) {
		server.Exec(t, "GRANT "+privileges+" ON "+path.Base(url)+".* TO modest")
	}
	server.Exec(t, "CREATE USER modest IDENTIFIED BY '"+testenv.Password+"'")
	grant("SELECT, INSERT, UPDATE, DELETE, CREATE")
	o := Options{URL: strings.Replace(url, "//"+testenv.User, "//modest", 1)}
	e := newEnv(t, o)
	testExpiry(t, e)
	equal(t, e.count("messages"), 0)
	grant("DROP")
	says(t, newEnv(t, o).read(t.Context(), func(t *tx) error { return t.exec("DELETE FROM messages") }), "doesn't exist")
}
