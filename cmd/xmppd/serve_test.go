package main

import (
	"bytes"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

// served is `xmppd serve` in a process of its own, on free ports.
type served struct {
	xmpptest.Endpoint
	t      *testing.T
	cmd    *exec.Cmd
	output string // a file
}

func startServe(t *testing.T, args ...string) *served {
	t.Helper()
	s := &served{t: t, output: filepath.Join(t.TempDir(), "output")}
	out, err := os.Create(s.output)
	if err != nil {
		t.Fatal(err)
	}
	defer out.Close()
	s.cmd = exec.Command(os.Args[0], append([]string{"serve", "--listen=127.0.0.1:0", "--admin-listen=127.0.0.1:0", "--allow-plaintext"}, args...)...)
	s.cmd.Env, s.cmd.Stdout, s.cmd.Stderr = append(os.Environ(), asProgram+"=1", "TMPDIR="+t.TempDir()), out, out
	if err := s.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_, _ = s.cmd.Process.Kill(), s.cmd.Wait()
		if t.Failed() {
			t.Log(s.printed())
		}
	})
	s.Endpoint = xmpptest.At(t, xmpptest.Node{TCP: s.await(` listen=(\S+)`), Admin: s.await(`admin-listen=(\S+)`)})
	return s
}

func (s *served) printed() string {
	text, _ := os.ReadFile(s.output)
	return string(text)
}

// await waits for the output to match, and returns the last group.
func (s *served) await(pattern string) string {
	s.t.Helper()
	var match []string
	xmpptest.Eventually(s.t, "xmppd prints "+pattern, func() bool {
		match = regexp.MustCompile(pattern).FindStringSubmatch(s.printed())
		return match != nil
	})
	return match[len(match)-1]
}

func (s *served) signal(sig syscall.Signal) {
	s.t.Helper()
	if err := s.cmd.Process.Signal(sig); err != nil {
		s.t.Fatal(err)
	}
}

func writeFile(t *testing.T, name, content string) {
	t.Helper()
	if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestReloadIsAllOrNothing(t *testing.T) {
	file := filepath.Join(t.TempDir(), "xmppd.toml")
	const base = "data-dir = 'data'\n"
	writeFile(t, file, base+"max-resources = 1\n")
	t.Setenv("XMPPD_CONFIG", file)
	expectRun(t, xmpptest.Password, 0, "Created", "user", "add", "ana@localhost", "--password-stdin")
	s := startServe(t)
	ana := s.Online("ana/desk")
	shown := func() []byte {
		c := s.Connect("ana")
		config := xmpptest.TLSConfig(xmpptest.Domain)
		config.InsecureSkipVerify = true // the certificates are compared instead
		c.StartTLS(config)
		return c.TLS().PeerCertificates[0].Raw
	}
	selfSigned, cert := shown(), xmpptest.NewCertificate(t, t.TempDir(), xmpptest.Domain)
	good := base + fmt.Sprintf("max-resources = 2\ntls-cert = %q\ntls-key = %q\nlog-level = 'warn'\nloops = 1\n", cert.Cert, cert.Key)

	for bad, want := range map[string]string{
		good + "max-contcts = 1":                        `xmppd.toml:7: max-contcts: unknown key; did you mean max-contacts`,
		good + "db = 'mysql://u:hunter2@127.0.0.1:1/x'": `db: .*needs a restart`,
		strings.Replace(good, cert.Key, file, 1):        `tls-cert: `,
	} {
		writeFile(t, file, bad)
		s.signal(syscall.SIGHUP)
		s.await(`reload refused.*` + want)
		second := s.Authenticated("ana").IQ("set", "", `<bind xmlns="urn:ietf:params:xml:ns:xmpp-bind"/>`)
		if second.Condition() != "resource-constraint" || !bytes.Equal(shown(), selfSigned) {
			t.Fatalf("part of a refused file took effect:\n%s", bad)
		}
	}

	writeFile(t, file, good)
	s.signal(syscall.SIGHUP)
	s.await(`only at a restart" keys=\[loops\]`)
	s.Over(xmpptest.StartTLS).Online("ana/phone") // checks the certificate
	ana.Await(`<presence from="ana@localhost/phone"/>`)
	if log := s.printed(); strings.Contains(log, "msg=reloaded") || strings.Contains(log, "hunter2") {
		t.Error("the log has a line below its new level, or a password")
	}
}

func TestFloodIsShed(t *testing.T) {
	file := filepath.Join(t.TempDir(), "xmppd.toml")
	const base = "data-dir = 'data'\nscram-iterations = 100000\nmax-failed-logins-per-account = 1000\n"
	writeFile(t, file, base)
	t.Setenv("XMPPD_CONFIG", file)
	t.Setenv("GOMAXPROCS", "2") // one worker derives keys
	expectRun(t, xmpptest.Password, 0, "Created", "user", "add", "ana@localhost", "--password-stdin")
	s := startServe(t)
	desk, phone := s.Online("ana/desk"), s.Online("ana/phone")
	var flood []*xmpptest.Client
	for range 30 {
		flood = append(flood, s.Connect("ana"))
	}
	writeFile(t, file, base+"queue-timeout = '1ms'\nmax-connections = 32\n")
	s.signal(syscall.SIGHUP)
	s.await(`msg=reloaded`)

	s.Dial().AwaitStreamError("resource-constraint")
	for _, c := range flood {
		c.Send(xmpptest.Auth("ana", "a guess"))
	}
	desk.Send(`<presence><show>away</show></presence>`)
	phone.Await(`<presence from="ana@localhost/desk"><show>away</show></presence>`)
	answers := map[string]int{}
	for _, c := range flood {
		answers[c.AwaitSASL().Condition()]++
	}
	if shed := answers["temporary-auth-failure"]; shed == 0 || shed+answers["not-authorized"] != len(flood) {
		t.Errorf("the guesses got %v", answers)
	}
}

func TestServeWithADatabaseServer(t *testing.T) {
	for name, launch := range testenv.Databases {
		t.Run(name, func(t *testing.T) {
			db := launch(t)
			t.Run("Frozen", func(t *testing.T) { testDrainGivesUpOnAFrozenDatabase(t, db) })
			t.Run("Shared", func(t *testing.T) { testSecondServerOnADatabaseWarns(t, db) })
		})
	}
}

func testSecondServerOnADatabaseWarns(t *testing.T, db *testenv.Server) {
	t.Setenv("XMPPD_DB", db.URL(t))
	t.Setenv("XMPPD_DATA_DIR", t.TempDir())
	startServe(t)
	startServe(t).await(`WARN.*another xmppd serves from this database.*nats`)
}

func TestSecondServerOnADataDirectoryIsRefused(t *testing.T) {
	t.Setenv("XMPPD_DATA_DIR", t.TempDir())
	first := startServe(t)
	ctx, cancel := context.WithTimeout(t.Context(), xmpptest.Patience)
	defer cancel()
	second := exec.CommandContext(ctx, os.Args[0], "serve", "--listen=127.0.0.1:0", "--admin-listen=127.0.0.1:0")
	second.Env = append(os.Environ(), asProgram+"=1")
	if out, _ := second.CombinedOutput(); second.ProcessState.ExitCode() != 1 || !strings.Contains(string(out), "another xmppd is serving from") {
		t.Fatalf("the second ended with %v:\n%s", second.ProcessState, out)
	}
	expectRun(t, xmpptest.Password, 0, "Created", "user", "add", "ana@localhost", "--password-stdin")

	t.Log("a server that was killed leaves nothing in the way")
	first.signal(syscall.SIGKILL)
	draining := startServe(t, "--sql-timeout=1h")

	t.Log("nor does one that drains, however long that takes")
	draining.Online("ana/desk")
	db, err := sql.Open("sqlite", filepath.Join(os.Getenv("XMPPD_DATA_DIR"), "xmppd.db")+"?_pragma=busy_timeout(30000)")
	if err == nil {
		defer db.Close()
		_, err = db.Exec("BEGIN IMMEDIATE") // so her last activity cannot be written
	}
	if err != nil {
		t.Fatal(err)
	}
	draining.signal(syscall.SIGTERM)
	draining.await("msg=draining")
	startServe(t).Online("ana/desk")
}

func testDrainGivesUpOnAFrozenDatabase(t *testing.T, db *testenv.Server) {
	t.Setenv("XMPPD_DB", db.URL(t))
	t.Setenv("XMPPD_DATA_DIR", t.TempDir())
	expectRun(t, xmpptest.Password, 0, "Created", "user", "add", "ana@localhost", "--password-stdin")
	s := startServe(t, "--drain-timeout=2s", "--sql-timeout=1h")
	s.Online("ana/desk")
	db.Freeze() // so her last activity cannot be written
	defer db.Thaw()
	s.signal(syscall.SIGTERM)
	s.await(`stopped with work unfinished`)
	if err := s.cmd.Wait(); s.cmd.ProcessState.ExitCode() != 1 {
		t.Errorf("it ended with %v", err)
	}
}

func TestServeUnderSystemd(t *testing.T) {
	dir, err := os.MkdirTemp("", "notify") // t.TempDir can be too long for a socket's name
	if err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(dir)
	systemd, err := net.ListenPacket("unixgram", filepath.Join(dir, "socket"))
	if err != nil {
		t.Fatal(err)
	}
	defer systemd.Close()
	told := func(want string) {
		t.Helper()
		buffer := make([]byte, 100)
		_ = systemd.SetReadDeadline(time.Now().Add(xmpptest.Patience))
		if n, _, err := systemd.ReadFrom(buffer); !strings.HasPrefix(string(buffer[:n]), want) {
			t.Fatalf("systemd was told %q (%v), want %s", buffer[:n], err, want)
		}
	}
	t.Setenv("NOTIFY_SOCKET", systemd.LocalAddr().String())
	t.Setenv("XMPPD_DATA_DIR", dir)
	s := startServe(t)
	told("EXTEND_TIMEOUT_USEC=36") // an hour, for the migration
	told("READY=1")
	s.await(` user add ana@localhost --data-dir`)
	if runtime.GOOS == "linux" {
		s.await(`capacity of this host.* users=[1-9]\d* limit=\S`)
	}

	expectRun(t, xmpptest.Password, 0, "Created", "user", "add", "ana@localhost", "--password-stdin")
	ana := s.Online("ana/desk")
	status := []string{"status", "--admin-listen", s.Nodes[0].Admin}
	expectRun(t, "", 0, "1 (sessions: 1,", status...)
	expectRun(t, "", 0, `"users": 1`, append(status, "--json")...)
	writeFile(t, filepath.Join(dir, "other"), "0123456789abcdef")
	expectRun(t, "", 1, "has another token", append(status, "--admin-token-file", filepath.Join(dir, "other"))...)

	s.signal(syscall.SIGHUP)
	told("RELOADING=1")
	told("READY=1")
	s.signal(syscall.SIGTERM)
	told("STOPPING=1\nEXTEND_TIMEOUT_USEC=40000000")
	ana.AwaitStreamError("system-shutdown")
	if err := s.cmd.Wait(); err != nil {
		t.Error(err)
	}
	expectRun(t, "", 1, "no server answers", status...)
}

func TestDemo(t *testing.T) {
	s := startServe(t, "--demo")
	s.await(`Dashboard +http://\S+/#token=\w+`)
	guest := s.Connect("demo")
	if got := guest.Plain(s.await(`Account +(\w+)@localhost`), s.await(`Password +(\S+)`)); got.Name != "success" {
		t.Fatal(got)
	}
	guest.Open(xmpptest.Domain)
	guest.Bind("desk")
	guest.Send(`<presence/>`)
	contact := guest.AwaitFunc("a contact's presence", func(e xmpptest.Element) bool {
		return e.Matches(`<presence type="!"/>`) && e.Attr["from"] != guest.JID
	})
	guest.Send(`<message type="chat" to="%s"><body>a &lt; b</body></message>`, contact.Attr["from"])
	guest.Await(`<message><body>You wrote: a &lt; b</body></message>`)

	dir := s.await(`certificate (\S+)/tls.crt`)
	s.signal(syscall.SIGINT)
	guest.AwaitStreamError("system-shutdown")
	if err := s.cmd.Wait(); err != nil {
		t.Error(err)
	}
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("%s is still there: %v", dir, err)
	}
}
