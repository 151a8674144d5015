// Package guest shows xmppd holding more real sockets than the host would allow one process. It boots a QEMU guest
// that has no network card and limits of its own, in which pid1 tunes the kernel, starts the server and loads it.
package guest

import (
	"context"
	"fmt"
	"io"
	"os"
	"time"
)

// Command is the laboratory's `guest`.
type Command struct {
	Users    int           `default:"25000" help:"Users to bring online, each on its own socket."`
	Contacts int           `default:"0" help:"Mutual contacts of each user."`
	Timeout  time.Duration `default:"6h" help:"Stop after this long, and report the number reached."`
	CPUs     int           `name:"cpus" default:"1" help:"Processors of the guest."`
	Memory   int           `placeholder:"MIB" help:"Memory of the guest (default: worked out from --users)."`
	Accel    string        `default:"tcg" enum:"tcg,kvm" help:"tcg emulates in software; kvm needs /dev/kvm."`
	Kernel   string        `type:"existingfile" placeholder:"FILE" help:"An x86-64 Linux kernel (default: the newest in /boot)."`
}

// Run copies the guest's console to standard output.
func (o Command) Run(ctx context.Context) error { return run(ctx, o, os.Stdout) }

func run(ctx context.Context, o Command, out io.Writer) error {
	deadline := time.Now().Add(o.Timeout)
	// The guest keeps the deadline itself, so that it can report. This is for one that hangs.
	ctx, cancel := context.WithDeadline(ctx, deadline.Add(time.Minute))
	defer cancel()
	if o.Kernel == "" {
		if o.Kernel = newestKernel(); o.Kernel == "" {
			return fmt.Errorf("no readable kernel in /boot: install the Debian package %s, or pass --kernel", kernelPackage)
		}
	}
	dir, err := os.MkdirTemp("", "xmppd-guest-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	image, err := buildImage(ctx, o, dir, out)
	if err != nil {
		return err
	}
	return boot(ctx, o, image, deadline, out)
}
