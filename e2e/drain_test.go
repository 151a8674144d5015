package e2e

import (
	"database/sql"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"xmppd/internal/config"
	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

// withSleepers starts a server that holds, for each of some sleeping phones, messages that their sender has seen handled.
func withSleepers(t *testing.T, phones []string, each int, options ...xmpptest.Option) *xmpptest.Process {
	t.Parallel()
	srv := xmpptest.StartProcess(t, append(options, xmpptest.Users("ana"), xmpptest.Users(phones...), xmpptest.Unthrottled())...)
	ana := srv.Login("ana")
	for _, name := range phones {
		phone, _ := resumable(srv.Endpoint, name+"/phone")
		phone.Drop()
		var all strings.Builder
		for _, body := range names("m", each) {
			all.WriteString(chat(phone.Bare(), body))
		}
		ana.Send(all.String())
	}
	ana.Never(`<message type='error'/>`)
	ana.Close()
	return srv
}

// lockDatabase holds SQLite's write lock, as a backup or another process might.
func lockDatabase(t *testing.T, dir string) (unlock func()) {
	db, err := sql.Open("sqlite", "file:"+filepath.Join(dir, "xmppd.db")+"?_pragma=busy_timeout(30000)&_txlock=immediate")
	if err != nil {
		t.Fatal(err)
	}
	tx, err := db.Begin()
	if err != nil {
		t.Fatal(err)
	}
	return func() { _, _ = tx.Rollback(), db.Close() }
}

func TestDrainStoresEveryMessageThroughAStall(t *testing.T) { // XEP-0198 §4
	const each = 700
	phones := names("phone", 5)
	srv := withSleepers(t, phones, each, xmpptest.Limits(func(l *limits.Limits) { l.SQLTimeout = 500 * time.Millisecond }))
	unlock := lockDatabase(t, srv.Settings.DataDir)
	srv.Signal(syscall.SIGTERM)
	xmpptest.Eventually(t, "writes have failed", func() bool { return strings.Contains(srv.Log(), "trying again") })
	unlock()
	if status := srv.Wait(); status != 0 {
		t.Fatalf("exit status %d", status)
	}
	srv.Settings.Limit.SQLTimeout = defaults.SQLTimeout
	srv.Restart()
	for _, name := range phones {
		phone := srv.Online(name)
		for _, body := range names("m", each) {
			want(t, phone.Await(`<message/>`), said(body))
		}
	}
}

func TestDrainCountsWhatItLoses(t *testing.T) {
	lost := func(t *testing.T, srv *xmpptest.Process, count string) {
		srv.Signal(syscall.SIGTERM)
		if status := srv.Wait(); status != 1 || !strings.Contains(srv.Log(), " "+count+" messages lost") {
			t.Errorf("exit status %d, want 1 and a count of %s", status, count)
		}
	}
	t.Run("to the quota", func(t *testing.T) {
		lost(t, withSleepers(t, names("phone", 2), 30, xmpptest.Limits(func(l *limits.Limits) { l.OfflineMessages = 20 })), "20")
	})
	t.Run("to the database", func(t *testing.T) {
		srv := withSleepers(t, names("phone", 2), 30, xmpptest.Set(func(s *config.Settings) { s.DrainTimeout = 2 * time.Second }))
		defer lockDatabase(t, srv.Settings.DataDir)()
		lost(t, srv, "60")
	})
}

func TestDrainStoresWhatAnotherResourceHasNoRoomFor(t *testing.T) {
	const each = 100
	t.Parallel()
	srv := xmpptest.StartProcess(t, xmpptest.Users("ana", "ben"), xmpptest.Unthrottled())
	ana := srv.Login("ana")
	for _, resource := range []string{"ben/phone", "ben/tablet"} {
		device, _ := resumable(srv.Endpoint, resource)
		device.Drop()
		ana.Send(strings.Repeat(padded(chat(device.JID, "%s"), 9000), each))
	}
	ana.Never(`<message type='error'/>`)
	ana.Close()
	if srv.Signal(syscall.SIGTERM); srv.Wait() != 0 {
		t.Fatal("the drain failed")
	}
	srv.Restart()
	ben := srv.Online("ben")
	for range 2 * each {
		ben.Await(`<message type='chat'/>`)
	}
}
