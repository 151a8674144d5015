package daemon

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// NATS is a nats-server.
type NATS struct{ *Process }

// StartNATS starts one in dir, which may be empty as for New, with settings in the format of its configuration file.
func StartNATS(ctx context.Context, dir string, settings ...string) (_ *NATS, err error) {
	program, err := Find("nats-server", "nats-server")
	if err != nil {
		return nil, err
	}
	p, err := New(program, dir)
	if err != nil {
		return nil, err
	}
	defer p.CloseIf(&err)
	n := &NATS{p}
	n.Args, n.Ready = []string{"--config", "nats.conf", "--addr", "127.0.0.1", "--port", strconv.Itoa(n.Port())}, n.greets
	if err := n.configure(settings); err != nil {
		return nil, err
	}
	return n, n.Start(ctx)
}

// URL is Addr as --nats takes it.
func (n *NATS) URL() string { return "nats://" + n.Addr() }

func (n *NATS) configure(settings []string) error {
	return os.WriteFile(n.Path("nats.conf"), []byte(strings.Join(settings, "\n")+"\n"), 0o600)
}

// Reload replaces the settings of the running server, and waits until they are in force.
func (n *NATS) Reload(settings ...string) error {
	reloads := func() int { return strings.Count(n.Log(), "Reloaded server configuration") }
	before := reloads()
	if err := n.configure(settings); err != nil {
		return err
	}
	if err := n.Signal(syscall.SIGHUP); err != nil {
		return err
	}
	for deadline := time.After(time.Minute); reloads() == before; {
		select {
		case <-time.After(10 * time.Millisecond):
		case <-deadline:
			return fmt.Errorf("nats-server did not reload:\n%s", n.Log())
		}
	}
	return nil
}

func (n *NATS) greets() error {
	conn, err := net.Dial("tcp", n.Addr())
	if err != nil {
		return err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(10 * time.Second))
	if line, _ := bufio.NewReader(conn).ReadString('\n'); !strings.HasPrefix(line, "INFO ") {
		return fmt.Errorf("it greets with %q", line)
	}
	return nil
}
