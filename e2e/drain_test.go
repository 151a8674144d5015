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

// withSleepers starts a server that holds messages for each of some sleeping phones, and cannot write them until unlock.
func withSleepers(t *testing.T, phones []string, each int, options ...xmpptest.Option) (srv *xmpptest.Process, unlock func()) {
	t.Parallel()
	srv = xmpptest.StartProcess(t, append(options, xmpptest.Users("ana"), xmpptest.Users(phones...), xmpptest.Unthrottled())...)
	ana := srv.Login("ana")
	var all strings.Builder
	for _, name := range phones {
		phone, _ := resumable(srv.Endpoint, name+"/phone")
		phone.Drop()
		for _, body := range names("m", each) {
			all.WriteString(chat(phone.Bare(), body))
		}
	}
	unlock = lockDatabase(t, srv.Settings.DataDir)
	ana.Send(all.String())
	ana.Never(`<message type='error'/>`)
	ana.Close()
	return srv, unlock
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
	srv, unlock := withSleepers(t, phones, each, xmpptest.Limits(func(l *limits.Limits) { l.SQLTimeout = 500 * time.Millisecond }))
	srv.Signal(syscall.SIGTERM)
	xmpptest.Eventually(t, "writes have failed", func() bool { return strings.Contains(srv.Log(), "cannot write messages") })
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
	srv, unlock := withSleepers(t, names("phone", 2), 30, xmpptest.Set(func(s *config.Settings) { s.DrainTimeout = 2 * time.Second }))
	defer unlock()
	srv.Signal(syscall.SIGTERM)
	if status := srv.Wait(); status != 1 || !strings.Contains(srv.Log(), " 60 messages lost") {
		t.Errorf("exit status %d, want 1 and a count of 60", status)
	}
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
