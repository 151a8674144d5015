package tsung

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"
)

// controller says how to start the Erlang VM that leads a run.
type controller struct {
	alone   bool   // it makes the load itself, and needs no other VM
	address string // its name, if the clients' names have dots
}

// lookup is net.Resolver.LookupNetIP.
type lookup func(ctx context.Context, network, host string) ([]netip.Addr, error)

// placeController gives it the address at which the clients reach this machine, if they need Erlang's long names.
// Tsung's -F would need this machine to have a domain, and a name in it that they can resolve.
func (p *plan) placeController(ctx context.Context, lookup lookup) (controller, error) {
	c := controller{alone: p.Shared}
	if !p.LongNames {
		return c, nil
	}
	for i, client := range p.Hosts {
		ours, theirs, err := route(ctx, lookup, client.Host)
		if err != nil {
			return c, fmt.Errorf("client %s: %w", client.Host, err)
		}
		if c.address == "" {
			c.address = ours
		}
		if theirs == c.address { // Erlang needs no ssh for the host that it knows as its own
			p.Hosts[i].Host = c.address
		}
	}
	return c, nil
}

// route returns the addresses at both ends of the way to host. It sends nothing there.
func route(ctx context.Context, lookup lookup, host string) (ours, theirs string, err error) {
	addresses, err := lookup(ctx, "ip4", host)
	if err != nil {
		return "", "", err
	}
	const anyPort = 9
	to := net.UDPAddrFromAddrPort(netip.AddrPortFrom(addresses[0].Unmap(), anyPort))
	conn, err := net.DialUDP("udp4", nil, to)
	if err != nil {
		return "", "", err
	}
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).IP.String(), to.IP.String(), nil
}

func (c controller) command(ctx context.Context, dir string, besideServer bool) *exec.Cmd {
	// The id keeps runs apart, and is part of the Erlang cookie. Idle schedulers must not spin on the server's cores.
	id := strings.ToLower(rand.Text()[:12])
	flags := "+sbwt none +sbwtdcpu none +sbwtdio none -tsung_controller dumpstats_interval 1000"
	if besideServer {
		flags += fmt.Sprint(" +S ", max(1, runtime.NumCPU()/2)) // the other half of the cores is the server's
	}
	if c.alone {
		flags += " -start_epmd false -dist_listen false" // opens no port, and leaves no daemon behind
	}
	args := []string{"-n", "-i", id, "-f", filepath.Join(dir, "scenario.xml"), "-l", filepath.Join(dir, "logs")}
	if c.address != "" {
		args = append(args, "-I", c.address)
	}
	cmd := exec.CommandContext(ctx, "tsung", append(args, "start")...)
	cmd.Dir = dir
	cmd.Env = append(os.Environ(), "ERL_FLAGS="+flags+" "+os.Getenv("ERL_FLAGS"))
	if c.alone {
		cmd.Env = append(cmd.Env, "HOME="+dir)
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) } // the script and its VM
	cmd.WaitDelay = 5 * time.Second
	return cmd
}
