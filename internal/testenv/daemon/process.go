// Package daemon runs private copies of server programs on loopback, for the tests and for the laboratory.
//
// A server ends with the process that started it, even if that is killed.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

// Process is a server program, which can be ended and started again on the same files and ports.
// Its methods that start, end or signal it are not safe for concurrent use.
type Process struct {
	Args    []string
	Env     []string     // added to this process's own
	LogFile string       // for its output; "log" in its directory, unless changed
	Ready   func() error // nil once it serves; that its port is open, unless changed

	program      string
	dir, scratch string
	ports        []Port

	shell   *exec.Cmd
	leash   io.WriteCloser // to the shell, which is told which process to kill
	process *os.Process    // nil while it is down
	frozen  bool
	exited  chan struct{}
}

// New claims a port for a program that will run in dir, or in a temporary directory if dir is empty.
// The caller sets Args, calls Start, and at last calls Close.
func New(program, dir string) (_ *Process, err error) {
	p := &Process{program: program}
	defer p.CloseIf(&err)
	if p.scratch, err = os.MkdirTemp("", filepath.Base(program)); err != nil {
		return nil, err
	}
	if err := p.tether(); err != nil {
		return nil, errors.Join(err, os.Remove(p.scratch))
	}
	if p.dir, err = filepath.Abs(cmp.Or(dir, p.scratch)); err != nil {
		return nil, err
	}
	if _, err := p.ClaimPort(); err != nil {
		return nil, err
	}
	p.LogFile, p.Ready = p.Path("log"), Listening(p.Addr())
	return p, os.MkdirAll(p.dir, 0o700)
}

// tether starts a shell that cleans up when its input ends, which also happens when this process dies.
func (p *Process) tether() (err error) {
	shell := exec.Command("sh", "-c", `while read -r line; do pid=$line; done; [ -z "$pid" ] || kill -9 "$pid"; rm -rf "$0"`, p.scratch)
	shell.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // out of reach of Ctrl-C
	if p.leash, err = shell.StdinPipe(); err != nil {
		return err
	}
	if err := shell.Start(); err != nil {
		return err
	}
	p.shell = shell
	return nil
}

// ClaimPort gives the server a further port.
func (p *Process) ClaimPort() (Port, error) {
	port, err := ClaimPort()
	if err == nil {
		p.ports = append(p.ports, port)
	}
	return port, err
}

// Port is the one that New claimed.
func (p *Process) Port() int { return p.ports[0].Number }

// Addr is Port with its host.
func (p *Process) Addr() string { return p.ports[0].Addr() }

// Path names a file in the server's directory.
func (p *Process) Path(name string) string { return filepath.Join(p.dir, name) }

// Log is what the server has printed since it was last started.
func (p *Process) Log() string {
	text, _ := os.ReadFile(p.LogFile)
	return string(text)
}

// PID is that of the running server.
func (p *Process) PID() int { return p.process.Pid }

// Start kills the server if it runs, starts it, and waits until it is Ready. An error quotes the end of its log.
func (p *Process) Start(ctx context.Context) error {
	p.Kill()
	if err := p.start(ctx); err != nil {
		p.Kill()
		log := p.Log()
		return fmt.Errorf("%s did not start: %w; %s ends:\n%s", filepath.Base(p.program), err, p.LogFile, log[max(0, len(log)-4000):])
	}
	return nil
}

func (p *Process) start(ctx context.Context) error {
	log, err := os.Create(p.LogFile)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(p.program, p.Args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = p.dir, log, log
	cmd.Env = append(cmd.Environ(), p.Env...)
	if err := cmd.Start(); err != nil {
		return err
	}
	fmt.Fprintln(p.leash, cmd.Process.Pid)
	exited := make(chan struct{})
	p.process, p.exited = cmd.Process, exited
	go func() {
		_ = cmd.Wait() // its log says why
		close(exited)
	}()
	for deadline := time.After(2 * time.Minute); ; {
		if err = p.Ready(); err == nil {
			return nil
		}
		select {
		case <-time.After(20 * time.Millisecond):
		case <-exited:
			return errors.New(cmd.ProcessState.String())
		case <-deadline:
			return err
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Signal sends sig to the server.
func (p *Process) Signal(sig syscall.Signal) error {
	if p.process == nil {
		return errors.New(p.program + " is not running")
	}
	return p.process.Signal(sig)
}

// Kill ends the server as a crash would, and waits until it is gone.
func (p *Process) Kill() {
	if p.process == nil {
		return
	}
	_ = p.process.Kill() // it may have exited already
	<-p.exited
	p.process, p.frozen = nil, false
	fmt.Fprintln(p.leash)
}

// Stop asks the server to end, and kills it if it has not done so in two minutes.
func (p *Process) Stop() {
	if p.Signal(syscall.SIGTERM) == nil {
		select {
		case <-p.exited:
		case <-time.After(2 * time.Minute):
		}
	}
	p.Kill()
}

// Freeze stops the server with its connections open, and waits until all of its threads have stopped.
func (p *Process) Freeze() error {
	if err := p.Signal(syscall.SIGSTOP); err != nil {
		return err
	}
	for !p.frozen {
		_, err := syscall.Wait4(p.process.Pid, nil, syscall.WUNTRACED, nil)
		p.frozen = !errors.Is(err, syscall.EINTR)
	}
	return nil
}

// Thaw undoes Freeze.
func (p *Process) Thaw() error {
	p.frozen = false
	return p.Signal(syscall.SIGCONT)
}

// Close kills the server for good, and gives up its ports and its temporary files.
func (p *Process) Close() {
	p.Kill()
	for _, port := range p.ports {
		port.Release()
	}
	if p.shell != nil {
		p.leash.Close()
		_ = p.shell.Wait() // the worst that can have happened is a directory left behind
		p.shell = nil
	}
}

// CloseIf is deferred by a function that sets a server up, so that it leaves nothing if it fails.
func (p *Process) CloseIf(err *error) {
	if *err != nil {
		p.Close()
	}
}
