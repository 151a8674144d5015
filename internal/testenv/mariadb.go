package testenv

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
)

// The account in a Server's URLs. It is no administrator, so read_only binds it.
const (
	User     = "xmppd"
	Password = "test-only-password"
)

// Server is a private MariaDB on a loopback port. It ends with the test, even if the test process is killed.
// Only URL, Addr and Exec are safe for concurrent use.
type Server struct {
	t         testing.TB
	program   string
	dir       string
	port      int
	flags     []string
	databases atomic.Int64

	process *os.Process // nil while it is down
	frozen  bool
	exited  chan struct{}
	watcher io.WriteCloser
}

// MariaDB starts a server with any further mariadbd flags. That takes a second or two, so share it among subtests.
func MariaDB(t testing.TB, flags ...string) *Server {
	t.Helper()
	s := &Server{t: t, program: Need(t, "mariadbd", "mariadb-server"), flags: flags}
	install := Need(t, "mariadb-install-db", "mariadb-server")
	var err error
	if s.dir, err = os.MkdirTemp("", "mariadb"); err != nil { // t.TempDir can be too long for a socket's path
		t.Fatal(err)
	}
	s.watch()
	// No fsync while the system tables are made: it is most of the time.
	cmd := exec.Command(install, append(s.common(), "--skip-test-db", "--skip-name-resolve", "--force",
		"--auth-root-authentication-method=normal", "--debug-no-sync", "--innodb-flush-method=nosync")...)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("mariadb-install-db: %v\n%s", err, out)
	}
	for attempt := 1; ; attempt++ { // another test may take the port first
		s.port = FreePort(t)
		if err = s.start(); err == nil {
			break
		}
		if attempt == 3 {
			t.Fatal(err)
		}
	}
	s.Exec(t, fmt.Sprintf("CREATE USER %s@'%%' IDENTIFIED BY '%s'; GRANT ALL ON `test%%`.* TO %[1]s@'%%'", User, Password))
	return s
}

// watch starts a shell that cleans up when its input ends, which also happens when this process dies.
func (s *Server) watch() {
	const script = `while read -r line; do pid=$line; done; [ -z "$pid" ] || kill -9 "$pid"; rm -rf "$0"`
	cmd := exec.Command("sh", "-c", script, s.dir)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // out of reach of Ctrl-C
	var err error
	if s.watcher, err = cmd.StdinPipe(); err == nil {
		err = cmd.Start()
	}
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() {
		s.Kill()
		s.watcher.Close()
		_ = cmd.Wait() // the worst that can have happened is a directory left behind
	})
}

func (s *Server) common() []string {
	flags := []string{"--no-defaults", "--datadir=" + filepath.Join(s.dir, "data"), "--tmpdir=" + s.dir,
		"--innodb-log-file-size=32M"}
	if os.Geteuid() == 0 {
		flags = append(flags, "--user=root")
	}
	return flags
}

func (s *Server) socket() string { return filepath.Join(s.dir, "socket") }

func (s *Server) start() error {
	log := filepath.Join(s.dir, "log")
	flags := append(s.common(), "--bind-address=127.0.0.1", "--port="+strconv.Itoa(s.port), "--socket="+s.socket(),
		"--log-error="+log, "--skip-name-resolve", "--max-connections=500", "--innodb-use-native-aio=0")
	cmd := exec.Command(s.program, append(flags, s.flags...)...)
	if err := cmd.Start(); err != nil {
		return err
	}
	fmt.Fprintln(s.watcher, cmd.Process.Pid)
	exited := make(chan struct{})
	s.process, s.exited = cmd.Process, exited
	go func() {
		_ = cmd.Wait() // it is always killed
		close(exited)
	}()
	deadline := time.After(2 * time.Minute)
	for s.exec("DO 1") != nil {
		select {
		case <-time.After(20 * time.Millisecond):
			continue
		case <-exited:
		case <-deadline:
		}
		s.Kill()
		text, _ := os.ReadFile(log)
		return fmt.Errorf("mariadbd did not start:\n%s", text)
	}
	return nil
}

func (s *Server) exec(statements string) error {
	config := mysql.NewConfig()
	config.User, config.Net, config.Addr, config.MultiStatements = "root", "unix", s.socket(), true
	config.Logger = &mysql.NopLogger{}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return err
	}
	db := sql.OpenDB(connector)
	defer db.Close()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	_, err = db.ExecContext(ctx, statements)
	return err
}

// Exec runs statements as the administrator.
func (s *Server) Exec(t testing.TB, statements string) {
	t.Helper()
	if err := s.exec(statements); err != nil {
		t.Fatalf("%.200s: %v", statements, err)
	}
}

// Addr is the server's host and port. It stays the same across restarts.
func (s *Server) Addr() string { return "127.0.0.1:" + strconv.Itoa(s.port) }

// URL creates an empty database and returns its mysql:// URL. The databases are named test1, test2 and so on.
func (s *Server) URL(t testing.TB) string {
	t.Helper()
	name := fmt.Sprint("test", s.databases.Add(1))
	s.Exec(t, "CREATE DATABASE "+name)
	return fmt.Sprintf("mysql://%s:%s@%s/%s", User, Password, s.Addr(), name)
}

// Kill ends the server as a crash would, and waits until it is gone.
func (s *Server) Kill() {
	if s.process == nil {
		return
	}
	_ = s.process.Kill() // it may have exited already
	<-s.exited
	s.process, s.frozen = nil, false
	fmt.Fprintln(s.watcher)
}

// Freeze stops the server with its connections open, and waits until all of its threads have stopped.
func (s *Server) Freeze() {
	s.signal(syscall.SIGSTOP)
	for !s.frozen {
		_, err := syscall.Wait4(s.process.Pid, nil, syscall.WUNTRACED, nil)
		s.frozen = !errors.Is(err, syscall.EINTR)
	}
}

// Thaw undoes Freeze.
func (s *Server) Thaw() {
	s.signal(syscall.SIGCONT)
	s.frozen = false
}

func (s *Server) signal(sig syscall.Signal) {
	s.t.Helper()
	if s.process == nil {
		s.t.Fatal("MariaDB is not running")
	}
	if err := s.process.Signal(sig); err != nil {
		s.t.Fatal(err)
	}
}

// Restart kills the server if it runs, starts it with the same data and port, and waits until it answers.
func (s *Server) Restart() {
	s.t.Helper()
	s.Kill()
	if err := s.start(); err != nil {
		s.t.Fatal(err)
	}
}
