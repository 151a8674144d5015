package testenv

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// NATSServer is a private nats-server on a loopback port. It ends with the test, even if the test process is killed.
type NATSServer struct {
	t       testing.TB
	program string
	dir     string
	port    int

	process *os.Process
	leash   io.Closer // closing it kills the server; nil while it is down
	exited  chan struct{}
}

// NATS starts a server, with settings in the format of its configuration file.
func NATS(t testing.TB, settings ...string) *NATSServer {
	t.Helper()
	s := &NATSServer{t: t, program: Need(t, "nats-server", "nats-server"), dir: t.TempDir()}
	s.configure(settings)
	t.Cleanup(s.Kill)
	for attempt := 1; ; attempt++ { // another test may take the port first
		s.port = FreePort(t)
		if err := s.start(); err == nil {
			return s
		} else if attempt == 3 {
			t.Fatal(err)
		}
	}
}

func (s *NATSServer) configure(settings []string) {
	s.t.Helper()
	if err := os.WriteFile(filepath.Join(s.dir, "nats.conf"), []byte(strings.Join(settings, "\n")+"\n"), 0o600); err != nil {
		s.t.Fatal(err)
	}
}

// Reload replaces the settings of the running server, and waits until they are in force.
func (s *NATSServer) Reload(settings ...string) {
	s.t.Helper()
	reloads := func() int { return strings.Count(s.log(), "Reloaded server configuration") }
	before := reloads()
	s.configure(settings)
	if err := s.process.Signal(syscall.SIGHUP); err != nil {
		s.t.Fatal(err)
	}
	for deadline := time.After(time.Minute); reloads() == before; {
		select {
		case <-time.After(10 * time.Millisecond):
		case <-deadline:
			s.t.Fatalf("nats-server did not reload:\n%s", s.log())
		}
	}
}

func (s *NATSServer) log() string {
	text, _ := os.ReadFile(filepath.Join(s.dir, "log"))
	return string(text)
}

func (s *NATSServer) start() (err error) {
	// The shell becomes the server. Its child waits for the end of the input, which also comes when this process dies.
	const script = `exec 3<&0; (read -r _ <&3; kill -9 $$) >/dev/null 2>&1 & exec "$@" >log 2>&1`
	cmd := exec.Command("sh", "-c", script, "sh", s.program, "--config", "nats.conf", "--addr", "127.0.0.1", "--port", strconv.Itoa(s.port))
	cmd.Dir = s.dir
	leash, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	s.process, s.leash, s.exited = cmd.Process, leash, exited
	go func() {
		_ = cmd.Wait() // it is always killed
		close(exited)
	}()
	for deadline := time.After(time.Minute); !s.greets(); {
		select {
		case <-time.After(10 * time.Millisecond):
			continue
		case <-exited:
		case <-deadline:
		}
		s.Kill()
		return fmt.Errorf("nats-server did not start:\n%s", s.log())
	}
	return nil
}

func (s *NATSServer) greets() bool {
	conn, err := net.Dial("tcp", s.Addr())
	if err != nil {
		return false
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(10 * time.Second))
	line, _ := bufio.NewReader(conn).ReadString('\n')
	return strings.HasPrefix(line, "INFO ")
}

// Addr is the server's host and port. It stays the same across restarts.
func (s *NATSServer) Addr() string { return "127.0.0.1:" + strconv.Itoa(s.port) }

// URL is Addr as --nats takes it.
func (s *NATSServer) URL() string { return "nats://" + s.Addr() }

// Kill ends the server as a crash would, and waits until it is gone.
func (s *NATSServer) Kill() {
	if s.leash != nil {
		s.leash.Close()
		<-s.exited
		s.leash = nil
	}
}

// Restart kills the server if it runs, starts it on the same port, and waits until it answers.
func (s *NATSServer) Restart() {
	s.t.Helper()
	s.Kill()
	if err := s.start(); err != nil {
		s.t.Fatal(err)
	}
}
