// Command pid1 is the guest's /init. It shows that the stock kernel fails `xmppd sysctl check` and passes it after
// `apply`, starts the server, and brings users online. Its last line starts with PASS or FAIL.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"xmppd/internal/load/population"
)

func main() {
	if os.Getpid() != 1 {
		fmt.Fprintln(os.Stderr, "pid1 changes kernel limits and powers off, so it runs only in the guest: go run ./internal/lab guest")
		os.Exit(2)
	}
	users := flag.Int("users", 0, "users to bring online")
	password := flag.String("password", "", "the password that they share")
	deadline := flag.Int64("deadline", 0, "when to give up, in Unix seconds")
	flag.Parse()

	if err := run(*users, population.Names{Domain: "localhost", SharedPassword: *password}, time.Unix(*deadline, 0)); err != nil {
		fmt.Println("FAIL:", strings.ReplaceAll(err.Error(), "\n", "; "))
	} else {
		fmt.Printf("PASS: %d users logged in, each on its own socket, in one xmppd process\n", *users)
	}
	_ = unix.IoctlSetInt(unix.Stdout, unix.TCSBRK, 1) // tcdrain, or the last line is lost
	_ = unix.Reboot(unix.LINUX_REBOOT_CMD_POWER_OFF)  // if it fails, init exits, which ends the guest too
}

func run(users int, names population.Names, deadline time.Time) error {
	if err := setUp(); err != nil {
		return err
	}
	if err := tune(users); err != nil {
		return err
	}
	srv, err := startServer(deadline)
	if err != nil {
		return err
	}
	// This kernel holds the clients' ends too. The server keeps the descriptor limit that it started with.
	if err := xmppd("sysctl", "apply", "--connections", strconv.Itoa(2*users), "--role", "loadgen", "--loopback").Run(); err != nil {
		return fmt.Errorf("sysctl apply for the clients: %w", err)
	}
	l, err := newLoad(names)
	if err != nil {
		return err
	}
	if err := measure(srv, l, users, deadline); err != nil {
		return fmt.Errorf("reached %d of %d users: %w", l.online, users, err)
	}
	return xmppd("sysctl", "revert").Run()
}

func setUp() error {
	for dir, kind := range map[string]string{"/proc": "proc", "/sys": "sysfs", "/dev": "devtmpfs", "/debug": "debugfs"} {
		if err := errors.Join(os.MkdirAll(dir, 0o755), unix.Mount(kind, dir, kind, 0, "")); err != nil {
			return fmt.Errorf("mounting %s: %w", dir, err)
		}
	}
	if err := scheduleInLongTurns(); err != nil {
		return fmt.Errorf("setting the scheduler: %w", err)
	}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	lo, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	lo.SetUint16(unix.IFF_UP)
	return unix.IoctlIfreq(fd, unix.SIOCSIFFLAGS, lo)
}

// scheduleInLongTurns keeps a thread that wakes from preempting another, here and in the processes that this one starts.
// A switch between processes empties the emulator's caches, and by default each write to a socket would cause two.
func scheduleInLongTurns() error {
	threads, err := os.ReadDir("/proc/self/task")
	for _, thread := range threads {
		id, idErr := strconv.Atoi(thread.Name())
		err = errors.Join(err, idErr, unix.SchedSetAttr(id, &unix.SchedAttr{Policy: unix.SCHED_BATCH}, 0),
			os.WriteFile("/proc/"+thread.Name()+"/timerslack_ns", []byte("4000000"), 0))
	}
	for _, name := range []string{"latency_ns", "min_granularity_ns"} {
		err = errors.Join(err, os.WriteFile("/debug/sched/"+name, []byte("100000000"), 0))
	}
	return err
}

func xmppd(args ...string) *exec.Cmd {
	fmt.Println("$ xmppd", strings.Join(args, " "))
	cmd := exec.Command("/xmppd", args...)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	return cmd
}

func tune(users int) error {
	n := strconv.Itoa(users)
	err := xmppd("sysctl", "check", "--connections", n).Run()
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 1 {
		return errors.Join(errors.New("the untuned guest should fail the check; are there too few users to need tuning?"), err)
	}
	if err := xmppd("sysctl", "apply", "--connections", n).Run(); err != nil {
		return fmt.Errorf("sysctl apply: %w", err)
	}
	if err := xmppd("sysctl", "check", "--connections", n).Run(); err != nil {
		return fmt.Errorf("sysctl check after apply: %w", err)
	}
	return nil
}
