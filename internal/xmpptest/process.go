package xmpptest

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"xmppd/internal/config"
	"xmppd/internal/testenv"
)

var buildDir string

// Main is the TestMain of a package that uses Binary or StartProcess.
func Main(m *testing.M) {
	buildDir = must(os.MkdirTemp("", "xmpptest"))
	defer os.RemoveAll(buildDir)
	m.Run()
}

var build = sync.OnceValues(func() (string, error) {
	path := filepath.Join(buildDir, "xmppd")
	cmd := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-ldflags=-s", "-o", path, "xmppd/cmd/xmppd")
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building xmppd: %w\n%s", err, out)
	}
	return path, nil
})

// Binary builds xmppd, once a run, and returns its path.
func Binary(t testing.TB) string {
	t.Helper()
	if buildDir == "" {
		t.Fatal("call xmpptest.Main from TestMain")
	}
	path, err := build()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// Process is `xmppd serve`. It is killed when the test ends.
type Process struct {
	Endpoint
	Settings  config.Settings
	Authority string // the PEM file that a client must trust

	log    *log
	file   string
	memory int
	cmd    *exec.Cmd
	exited chan struct{}
}

// StartProcess runs the binary, and waits until it listens.
func StartProcess(t testing.TB, options ...Option) *Process {
	t.Helper()
	plan := prepare(t, options)
	if plan.fakeClock {
		t.Fatal("a process cannot have a fake clock")
	}
	for _, addr := range plan.listeners() {
		if strings.HasSuffix(*addr, ":0") {
			*addr = fmt.Sprint("127.0.0.1:", testenv.FreePort(t))
		}
	}
	p := &Process{Settings: plan.Settings, Authority: plan.Authority, memory: plan.memory, log: newLog(t), file: filepath.Join(t.TempDir(), "xmppd.toml")}
	p.Endpoint = plan.endpoint(t, Node{
		TCP: plan.Listen, DirectTLS: plan.DirectTLSListen, WebSocket: plan.WebSocketListen, Admin: plan.AdminListen, Component: plan.ComponentListen,
	})
	t.Cleanup(p.Kill)
	p.Restart()
	return p
}

// Restart kills the server if it runs, and starts it on the same ports with the current Settings.
func (p *Process) Restart() {
	p.t.Helper()
	p.Kill()
	if err := os.WriteFile(p.file, []byte(p.Settings.TOML()), 0o600); err != nil {
		p.t.Fatal(err)
	}
	cmd, exited := p.command("serve"), make(chan struct{})
	cmd.Stdout, cmd.Stderr = p.log, p.log
	if p.memory > 0 { // the server would learn of a real cap from its cgroup
		cmd.Env = append(cmd.Env, fmt.Sprint("GOMEMLIMIT=", p.memory/2))
	}
	if err := cmd.Start(); err != nil {
		p.t.Fatal(err)
	}
	p.cmd, p.exited = cmd, exited
	go func() {
		_ = cmd.Wait() // Wait reports the exit code
		close(exited)
	}()
	if p.memory > 0 {
		if err := capMemory(cmd.Process.Pid, p.memory); err != nil {
			p.t.Fatal(err)
		}
	}
	for _, addr := range (&plan{Settings: p.Settings}).listeners() {
		Eventually(p.t, "xmppd listens on "+*addr, func() bool {
			select {
			case <-exited:
				p.t.Fatalf("xmppd ended: %v", cmd.ProcessState)
			default:
			}
			conn, err := net.Dial("tcp", *addr)
			return err == nil && conn.Close() == nil
		})
	}
}

// Run runs another xmppd command on the same data, and returns its output.
func (p *Process) Run(stdin string, args ...string) string {
	p.t.Helper()
	cmd := p.command(args...)
	cmd.Stdin = strings.NewReader(stdin)
	out, err := cmd.CombinedOutput()
	if err != nil {
		p.t.Fatalf("xmppd %s: %v\n%s", strings.Join(args, " "), err, out)
	}
	return string(out)
}

func (p *Process) command(args ...string) *exec.Cmd {
	cmd := exec.Command(Binary(p.t), append(args, "--config", p.file)...)
	cmd.SysProcAttr = dieWithParent()
	var components []string
	for _, c := range p.Settings.Components {
		components = append(components, c.Domain+"="+c.Secret)
	}
	cmd.Env = []string{ // the file hides secrets, and the environment overrides it
		"XMPPD_DB=" + p.Settings.DB, "XMPPD_NATS=" + p.Settings.NATS, "XMPPD_WEBHOOK_SECRET=" + p.Settings.WebhookSecret,
		"XMPPD_COMPONENT=" + strings.Join(components, ","),
	}
	return cmd
}

// Signal sends sig to the server.
func (p *Process) Signal(sig syscall.Signal) { _ = p.cmd.Process.Signal(sig) }

// Wait waits for the server to end, and returns its exit code.
func (p *Process) Wait() int {
	<-p.exited
	return p.cmd.ProcessState.ExitCode()
}

// Kill ends the server with SIGKILL, and waits until it is gone.
func (p *Process) Kill() {
	if p.cmd != nil {
		p.Signal(syscall.SIGKILL)
		p.Wait()
	}
}

// Log is the start of what the server has printed.
func (p *Process) Log() string { return p.log.String() }

func (p *plan) listeners() (addrs []*string) {
	for _, addr := range []*string{&p.Listen, &p.DirectTLSListen, &p.WebSocketListen, &p.WebSocketTLSListen, &p.AdminListen, &p.ComponentListen} {
		if *addr != "" {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}
