package testenv

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"
)

// daemon is a server program with a directory of its own. Both end with the test, even if the test process is killed.
type daemon struct {
	t       testing.TB
	program string
	args    []string
	dir     string      // where it runs
	ready   func() bool // it serves

	leash   io.Writer   // to a shell that is told which process to kill
	process *os.Process // nil while it is down
	frozen  bool
	exited  chan struct{}
}

// newDaemon makes the directory. The caller sets args and ready, and calls Restart.
func newDaemon(t testing.TB, program string) *daemon {
	t.Helper()
	dir, err := os.MkdirTemp("", filepath.Base(program)) // t.TempDir can be too long for a socket's path
	if err != nil {
		t.Fatal(err)
	}
	// The shell cleans up when its input ends, which also happens when this process dies.
	shell := exec.Command("sh", "-c", `while read -r line; do pid=$line; done; [ -z "$pid" ] || kill -9 "$pid"; rm -rf "$0"`, dir)
	shell.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // out of reach of Ctrl-C
	leash, err := shell.StdinPipe()
	if err == nil {
		err = shell.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	d := &daemon{t: t, program: program, dir: dir, leash: leash}
	t.Cleanup(func() {
		d.Kill()
		leash.Close()
		_ = shell.Wait() // the worst that can have happened is a directory left behind
	})
	return d
}

// path names a file in the directory.
func (d *daemon) path(name string) string { return filepath.Join(d.dir, name) }

// log is what the program has printed since it was last started.
func (d *daemon) log() string {
	text, _ := os.ReadFile(d.path("log"))
	return string(text)
}

// Restart kills the server if it runs, starts it with the same data and port, and waits until it serves.
func (d *daemon) Restart() {
	d.t.Helper()
	d.Kill()
	if err := d.start(); err != nil {
		d.t.Fatalf("%s did not start: %v\n%s", d.program, err, d.log())
	}
}

func (d *daemon) start() error {
	log, err := os.Create(d.path("log"))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(d.program, d.args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = d.dir, log, log
	if err := cmd.Start(); err != nil {
		return err
	}
	fmt.Fprintln(d.leash, cmd.Process.Pid)
	exited := make(chan struct{})
	d.process, d.exited = cmd.Process, exited
	go func() {
		_ = cmd.Wait() // it always ends by a signal
		close(exited)
	}()
	for deadline := time.After(2 * time.Minute); !d.ready(); {
		select {
		case <-time.After(20 * time.Millisecond):
		case <-exited:
			return errors.New(cmd.ProcessState.String())
		case <-deadline:
			return errors.New("it does not answer")
		}
	}
	return nil
}

// Kill ends the server as a crash would, and waits until it is gone.
func (d *daemon) Kill() { d.end(syscall.SIGKILL) }

func (d *daemon) end(sig syscall.Signal) {
	if d.process == nil {
		return
	}
	_ = d.process.Signal(sig) // it may have exited already
	<-d.exited
	d.process, d.frozen = nil, false
	fmt.Fprintln(d.leash)
}

// Freeze stops the server with its connections open, and waits until all of its threads have stopped.
func (d *daemon) Freeze() {
	d.signal(syscall.SIGSTOP)
	for !d.frozen {
		_, err := syscall.Wait4(d.process.Pid, nil, syscall.WUNTRACED, nil)
		d.frozen = !errors.Is(err, syscall.EINTR)
	}
}

// Thaw undoes Freeze.
func (d *daemon) Thaw() {
	d.signal(syscall.SIGCONT)
	d.frozen = false
}

func (d *daemon) signal(sig syscall.Signal) {
	d.t.Helper()
	if d.process == nil {
		d.t.Fatal(d.program, "is not running")
	}
	if err := d.process.Signal(sig); err != nil {
		d.t.Fatal(err)
	}
}

// listening is a ready for a program that serves as soon as its ports are open.
func listening(addrs ...string) func() bool {
	return func() bool {
		for _, addr := range addrs {
			conn, err := net.Dial("tcp", addr)
			if err != nil {
				return false
			}
			conn.Close()
		}
		return true
	}
}
