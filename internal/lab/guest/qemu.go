package guest

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

const (
	qemu          = "qemu-system-x86_64"
	kernelPackage = "linux-image-cloud-amd64"
)

// kernelFlags turn off hardening and accounting that cost much under emulation. None of them raises a limit.
const kernelFlags = "console=ttyS0 quiet panic=-1 mitigations=off init_on_alloc=0 randomize_kstack_offset=off " +
	"apparmor=0 audit=0 lsm=capability cgroup_disable=memory nowatchdog no_timer_check tsc=reliable clocksource=tsc"

// goSettings reach the guest's processes as their environment. Preemption by signal is very slow under emulation.
const goSettings = "GOMAXPROCS=2 GODEBUG=asyncpreemptoff=1"

func newestKernel() (path string) {
	var newest time.Time
	kernels, _ := filepath.Glob("/boot/vmlinuz-*amd64") // the pattern is valid
	for _, kernel := range kernels {
		f, err := os.Open(kernel)
		if err != nil {
			continue
		}
		if info, err := f.Stat(); err == nil && info.ModTime().After(newest) {
			path, newest = kernel, info.ModTime()
		}
		f.Close()
	}
	return path
}

// boot runs the guest until it powers off, and copies its console to out.
func boot(ctx context.Context, o Command, image string, deadline time.Time, out io.Writer) error {
	info, err := os.Stat(image)
	if err != nil {
		return err
	}
	if o.Memory == 0 {
		// Both ends of each socket, the server's share with room to spare, and the image before and after unpacking.
		o.Memory = 512 + (o.Users*(13_000+100*o.Contacts)+2*int(info.Size()))>>20
	}
	fmt.Fprintf(out, "host: booting %s with %d MiB, %d CPU, accelerator %s and no network card\n", o.Kernel, o.Memory, o.CPUs, o.Accel)
	cmd := exec.CommandContext(ctx, qemu, "-nodefaults", "-nic", "none", "-display", "none", "-serial", "stdio", "-no-reboot",
		"-accel", o.Accel, "-cpu", "qemu64,+rdrand", "-smp", strconv.Itoa(o.CPUs), "-m", strconv.Itoa(o.Memory),
		"-kernel", o.Kernel, "-initrd", image,
		"-append", fmt.Sprintf("%s thash_entries=%d %s -- -users %d -password %s -deadline %d",
			kernelFlags, 2*o.Users, goSettings, o.Users, password, deadline.Unix()))
	console, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	cmd.Stderr = cmd.Stdout
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("%w: install the Debian package qemu-system-x86", err)
	}
	verdict := errors.New("the guest ended without a result; its last progress line has the number reached")
	for lines := bufio.NewScanner(console); lines.Scan(); {
		line := strings.TrimSpace(lines.Text())
		fmt.Fprintln(out, line)
		if strings.HasPrefix(line, "PASS: ") {
			verdict = nil
		} else if why, failed := strings.CutPrefix(line, "FAIL: "); failed {
			verdict = errors.New(why)
		}
	}
	return errors.Join(verdict, cmd.Wait())
}
