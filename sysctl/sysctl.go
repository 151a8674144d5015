// Package sysctl works out the Linux limits that a number of connections needs, compares a host with them, raises
// them, and puts them back. Every function reads or writes files, so none belongs on an event loop.
package sysctl

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"

	"github.com/google/renameio/v2"
)

// ErrUnsupported is returned for the running system when it is not Linux.
var ErrUnsupported = errors.New("kernel limits can be checked and set only on Linux")

// Role is what a host does with its connections.
type Role string

// The roles.
const (
	Server  Role = "server"  // accepts them
	LoadGen Role = "loadgen" // opens them, with Tsung for example
)

// mostConnections keeps the number of descriptors below the largest fs.nr_open that the kernel takes.
const mostConnections = 1_000_000_000

// Options say what a host should be able to do.
type Options struct {
	Connections int
	Role        Role   // Server if empty
	TLS         bool   // count the memory of users with TLS
	Loopback    bool   // the load generator's target is on the same host, so all of 127.0.0.0/8 can be a source
	PID         int    // the process whose limits count; if 0, the installed systemd unit, or else this process
	Root        string // a directory that stands for /; with one, the running system is never touched
	BufferBytes int    // the server's max-buffer-size; if 0, its default for so many connections
}

func (o Options) validate() error {
	switch {
	case o.Connections < 1 || o.Connections > mostConnections:
		return fmt.Errorf("the number of connections must be from 1 to %d, not %d", mostConnections, o.Connections)
	case o.Role != "" && o.Role != Server && o.Role != LoadGen:
		return fmt.Errorf("the role must be %s or %s, not %q", Server, LoadGen, o.Role)
	case o.PID < 0:
		return fmt.Errorf("%d is not a process id", o.PID)
	}
	return nil
}

// root is the directory that stands for /.
type root string

const liveRoot root = "/"

func openRoot(dir string) (root, error) {
	if dir == "" || filepath.Clean(dir) == string(liveRoot) {
		if runtime.GOOS != "linux" {
			return "", ErrUnsupported
		}
		return liveRoot, nil
	}
	info, err := os.Stat(dir)
	if err != nil {
		return "", fmt.Errorf("root directory: %w", err)
	}
	if !info.IsDir() {
		return "", fmt.Errorf("root directory: %s is not a directory", dir)
	}
	return root(dir), nil
}

func (r root) path(name string) string { return filepath.Join(string(r), name) }

func (r root) read(name string) (string, error) {
	data, err := os.ReadFile(r.path(name))
	return string(data), err
}

// replace writes a whole file or nothing, since half a file of limits could stop the next boot from applying any.
func (r root) replace(name, content string) error {
	path := r.path(name)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return renameio.WriteFile(path, []byte(content), 0o644, renameio.WithTempDir(filepath.Dir(path)))
}

func procDir(pid int) string {
	if pid == 0 {
		return "/proc/self"
	}
	return fmt.Sprintf("/proc/%d", pid)
}
