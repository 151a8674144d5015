// Package peers runs private copies of MariaDB, ejabberd and Prosody from Debian's packages, on free loopback ports,
// so that xmppd can be measured and tested beside them. Each keeps its files in the directory that it is given.
package peers

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"xmppd/internal/proc"
)

// Process is a running server.
type Process struct {
	Addr string // where its clients connect
	Log  string // the file that holds its output

	cmd    *exec.Cmd
	exited chan struct{}
}

// FreePort returns a loopback port that was free a moment ago.
func FreePort() (int, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	return listener.Addr().(*net.TCPAddr).Port, nil
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

// find looks in /usr/sbin too, which is not on an ordinary user's PATH.
func find(program, debianPackages string) (string, error) {
	for _, name := range []string{program, filepath.Join("/usr/sbin", program)} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is missing: apt-get install %s", program, debianPackages)
}

// Start runs cmd with its output in the file log, and waits until it accepts connections on addr.
func Start(ctx context.Context, cmd *exec.Cmd, addr, log string) (*Process, error) {
	if _, err := proc.FileLimit(); err != nil {
		return nil, err
	}
	output, err := os.Create(log)
	if err != nil {
		return nil, err
	}
	defer output.Close()
	cmd.Stdout, cmd.Stderr = output, output
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &Process{Addr: addr, Log: log, cmd: cmd, exited: make(chan struct{})}
	go func() {
		_ = cmd.Wait() // its log says why
		close(p.exited)
	}()
	return p, p.await(ctx, func() error {
		conn, err := net.Dial("tcp", addr)
		if err == nil {
			conn.Close()
		}
		return err
	})
}

// await tries ready until it succeeds. If it never does, the process is killed.
func (p *Process) await(ctx context.Context, ready func() error) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	for {
		err := ready()
		if err == nil {
			return nil
		}
		select {
		case <-time.After(50 * time.Millisecond):
			continue
		case <-p.exited:
		case <-ctx.Done():
		}
		p.Kill()
		text, _ := os.ReadFile(p.Log)
		tail := strings.TrimSpace(string(text[max(0, len(text)-2000):]))
		return fmt.Errorf("%s did not start: %w; %s ends:\n%s", filepath.Base(p.cmd.Path), err, p.Log, tail)
	}
}

// PID returns the process id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Kill ends the process as a crash would, and waits until it is gone.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // it may have exited already
	<-p.exited
}

// Stop asks the process to end, and kills it if it has not done so in time.
func (p *Process) Stop(patience time.Duration) {
	_ = p.cmd.Process.Signal(syscall.SIGTERM)
	select {
	case <-p.exited:
	case <-time.After(patience):
		p.Kill()
	}
}
