package testenv

import (
	"bufio"
	"net"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// NATSServer is a private nats-server on a loopback port. It ends with the test, even if the test process is killed.
type NATSServer struct {
	*daemon
	port int
}

// NATS starts a server, with settings in the format of its configuration file.
func NATS(t testing.TB, settings ...string) *NATSServer {
	t.Helper()
	s := &NATSServer{newDaemon(t, Need(t, "nats-server", "nats-server")), FreePort(t)}
	s.args, s.ready = []string{"--config", "nats.conf", "--addr", "127.0.0.1", "--port", strconv.Itoa(s.port)}, s.greets
	s.configure(settings)
	s.Restart()
	return s
}

func (s *NATSServer) configure(settings []string) {
	s.t.Helper()
	if err := os.WriteFile(s.path("nats.conf"), []byte(strings.Join(settings, "\n")+"\n"), 0o600); err != nil {
		s.t.Fatal(err)
	}
}

// Reload replaces the settings of the running server, and waits until they are in force.
func (s *NATSServer) Reload(settings ...string) {
	s.t.Helper()
	reloads := func() int { return strings.Count(s.log(), "Reloaded server configuration") }
	before := reloads()
	s.configure(settings)
	s.signal(syscall.SIGHUP)
	for deadline := time.After(time.Minute); reloads() == before; {
		select {
		case <-time.After(10 * time.Millisecond):
		case <-deadline:
			s.t.Fatalf("nats-server did not reload:\n%s", s.log())
		}
	}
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
func (s *NATSServer) Addr() string { return loopback(s.port) }

// URL is Addr as --nats takes it.
func (s *NATSServer) URL() string { return "nats://" + s.Addr() }
