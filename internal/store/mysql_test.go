package store

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"database/sql/driver"
	"encoding/pem"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/time/rate"

	"xmppd/internal/account"
	"xmppd/internal/testenv"
)

func testDeadlockIsRetried(t *testing.T, e *env) {
	jids := []string{ana, ben}
	e.create(jids...)
	var attempts atomic.Int64
	var holding sync.WaitGroup
	holding.Add(2)
	check(t, errors.Join(together(2, func(i int) error {
		return errOf(e.update(t.Context(), jids[i], func(t *tx, r *row) error {
			if attempts.Add(1) <= 2 {
				holding.Done()
				holding.Wait()
			}
			_, _ = t.lock(jids[1-i]) // even if the error is ignored
			return t.revise(r)
		}))
	})...))
	equal(t, attempts.Load() > 2, true)
	equal(t, []uint64{e.load(ana).Revision, e.load(ben).Revision}, []uint64{2, 2})
}

// hold takes an id of the change table, and keeps the transaction open.
func (e *env) hold(jid string) (end func(outcome error)) {
	taken, outcome, ended := make(chan error), make(chan error), make(chan error)
	go func() {
		ended <- e.write(e.t.Context(), func(t *tx) error {
			taken <- t.exec("INSERT INTO changes (jid, created, revision, deleted) VALUES (?, 0, 0, 0)", jid)
			return <-outcome
		})
	}()
	check(e.t, <-taken)
	return func(err error) {
		outcome <- err
		is(e.t, <-ended, err)
	}
}

func testFeedSeesLateCommits(t *testing.T, e *env) {
	ctx := t.Context()
	early := must(e.Feed(ctx))
	first, second, third := e.hold("first"), e.hold("second"), e.hold("third")
	e.create(ana)
	equal(t, len(poll(t, early)), 1)
	feeds := []*Feed{early, must(e.Feed(ctx))}
	expect := func(want ...account.Change) {
		t.Helper()
		for _, f := range feeds {
			equal(t, poll(t, f), want)
		}
	}
	second(nil)
	expect(account.Change{JID: "second"})
	third(io.EOF)
	expect()
	first(nil)
	expect(account.Change{JID: "first"})
	e.elapsed.Add(int64(gapLife + time.Second))
	expect()
	equal(t, len(early.gaps), 0)
}

func TestOperatorsAreToldWhatToFix(t *testing.T) {
	t.Parallel()
	testenv.OnEachDatabase(t, testOperatorsAreToldWhatToFix)
}

func testOperatorsAreToldWhatToFix(t *testing.T, launch testenv.Start) {
	cert, key := selfSigned(t)
	server := launch(t, "--ssl-cert="+cert, "--ssl-key="+key,
		"--innodb-file-per-table=0", "--innodb-data-file-path=ibdata1:12M:autoextend:max:20M")
	url := server.URL(t)
	open := func(url string) error { return errOf(Open(t.Context(), Options{URL: url})) }
	says(t, open(url+"missing"), "CREATE DATABASE")
	says(t, open(strings.Replace(url, "/test1", "/forbidden", 1)), "GRANT")
	says(t, open(strings.Replace(url, "@", "x@", 1)), "password in the database URL was refused")

	foreign := server.URL(t)
	server.Exec(t, "CREATE TABLE test2.messages (id INT)")
	says(t, open(foreign), `"messages" that xmppd did not make`)

	server.Exec(t, "ALTER USER "+testenv.User+" REQUIRE SSL")
	says(t, open(url), "refused")
	says(t, open(url+"?tls=true"), "certificate")
	says(t, open(url+"?tls-ca="+cert+"&tls-server-name=other.test"), "certificate")
	other, _ := selfSigned(t)
	says(t, open(url+"?tls=verify-ca&tls-ca="+other), "unknown authority")
	newEnv(t, Options{URL: url + "?tls=verify-ca&tls-ca=" + cert})
	newEnv(t, Options{URL: url + "?tls=preferred"})
	testFull(t, newEnv(t, Options{URL: url + "?tls-ca=" + cert + "&tls-server-name=db.test"}))
}

// The certificate that MySQL makes for itself names no host.
func testGeneratedCertificate(t *testing.T, server *testenv.Server) {
	url := server.URL(t) + "?tls-ca=" + server.DataFile("ca.pem")
	says(t, errOf(Open(t.Context(), Options{URL: url})), "tls=verify-ca")
	newEnv(t, Options{URL: url + "&tls=verify-ca"}).create(ana)
}

func testFull(t *testing.T, e *env) {
	e.create(ana)
	var err error
	for i := 1; err == nil && i < 50; i++ {
		dump := account.Dump{JID: strings.Repeat("a", i) + "@x", Waiting: offline(1, string(make([]byte, 1<<20)))}
		_, err = e.Import(t.Context(), []account.Dump{dump}, false)
	}
	says(t, err, "the database is full")
	e.load(ana)
}

func selfSigned(t *testing.T) (certFile, keyFile string) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{DNSNames: []string{"db.test"}, NotAfter: time.Now().Add(time.Hour)}
	write := func(kind string, der []byte) string {
		path := filepath.Join(t.TempDir(), "file.pem")
		check(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	return write("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))),
		write("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key)))
}

type refusingConnector struct {
	driver.Connector
	dials int
}

func (c *refusingConnector) Connect(context.Context) (driver.Conn, error) {
	c.dials++
	return nil, io.EOF
}

func TestDialsArePaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second+time.Millisecond)
		defer cancel()
		refusing := new(refusingConnector)
		paced := connector{Connector: refusing, dials: rate.NewLimiter(dialsPerSecond, readConnections), era: t.Context}
		for range 1000 {
			_, _ = paced.Connect(ctx)
		}
		equal(t, refusing.dials, readConnections+dialsPerSecond)
	})
}

func testConnectionsAreRenewed(t *testing.T, url string) {
	synctest.Test(t, func(t *testing.T) {
		e := newEnv(t, Options{URL: url})
		ids := map[int]bool{}
		for range 8 { // never idle for long
			var id int
			check(t, e.write(t.Context(), func(t *tx) error { return t.get("SELECT CONNECTION_ID()", nil, &id) }))
			ids[id] = true
			pause(t.Context(), 10*time.Second)
		}
		equal(t, len(ids), 2)
	})
}

// VALUES(column) is deprecated in MySQL, and MariaDB lacks what replaces it.
func testNoDeprecatedSQL(t *testing.T, server *testenv.Server) {
	var used atomic.Bool
	proxy := relay(t, server.Addr(), func(p []byte) { used.CompareAndSwap(false, bytes.Contains(p, []byte("VALUES("))) })
	for _, test := range []func(*testing.T, *env){testActivity, testPost} {
		test(t, newEnv(t, Options{URL: strings.Replace(server.URL(t), server.Addr(), proxy, 1)}))
	}
	equal(t, used.Load(), false)
}

func TestParseURL(t *testing.T) {
	configs := must(ParseURL("mysql://us%65r:p@ss/w:rd%25?@db.test,[::1]:3307,127.0.0.1/name"))
	var addrs []string
	for _, c := range configs {
		equal(t, []string{c.User, c.Passwd, c.DBName}, []string{"user", "p@ss/w:rd%?", "name"})
		equal(t, c.TLS != nil, c.Addr == "db.test:3306")
		addrs = append(addrs, c.Addr)
	}
	equal(t, addrs, []string{"db.test:3306", "[::1]:3307", "127.0.0.1:3306"})

	for url, cause := range map[string]string{
		"postgres://u:PW@h/n":              "does not start",
		"mysql://u:PW/n":                   "no user",
		"mysql://u:PW@h":                   "no database",
		"mysql://u:PW%@h/n":                "%25",
		"mysql://u:PW@h,/n":                "host 2",
		"mysql://u:PW@h:PW/n":              "host 1",
		"mysql://u:PW@h/n?password=PW":     "unknown setting",
		"mysql://u:PW@h/n?tls=PW":          "tls must be",
		"mysql://u:PW@h/n?tls-ca=missing":  "tls-ca",
		"mysql://u@h/n?tls=false&tls-ca=x": "need tls=true",
		"mysql://u@h/n?tls=verify-ca":      "needs tls-ca",
	} {
		says(t, errOf(ParseURL(strings.ReplaceAll(url, "PW", testenv.Password))), cause)
	}
}
