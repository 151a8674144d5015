package tsung

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

func TestLoopbackClientIsThisMachine(t *testing.T) {
	for _, users := range []int{100, 2_000_000} {
		s := twoMillion()
		s.Users = users
		want := render(t, s).String()
		for _, name := range []string{"127.0.0.1", "::1", "localhost"} {
			if s.Clients = []string{name}; render(t, s).String() != want {
				t.Errorf("%d users on the client %s get another file than with no client", users, name)
			}
		}
	}
}

func TestFileSaysHowToStartClientsWithDots(t *testing.T) {
	for client, want := range map[string]bool{"192.0.2.1": true, "load.example.test": true, "load": false} {
		s := twoMillion()
		if s.Clients = []string{client}; strings.Contains(render(t, s).String(), "tsung -I") != want {
			t.Errorf("with the client %s, the file should name -I: %v", client, want)
		}
	}
}

// The other machines are addresses of loopback, and ssh runs its command here.
func TestClientsNamedByAddressOrWithDots(t *testing.T) {
	srv := serve(t, "", 3, 2)
	dir, port := t.TempDir(), fmt.Sprint(testenv.FreePort(t))
	hosts := map[string]string{"here.example.test": "127.0.0.1", "there.example.test": "127.0.0.2", "127.0.0.3": "127.0.0.3"}
	for name, text := range map[string]string{
		"inetrc": `{lookup, [file]}. {host, {127,0,0,2}, ["there.example.test"]}.`,
		"ssh": `#!/bin/sh
			case $1 in there.example.test) last=2 ;; 127.0.0.3) last=3 ;; *) exit 1 ;; esac
			shift
			ERL_FLAGS="-kernel inet_dist_use_interface {127,0,0,$last}" exec sh -c "$*"`,
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text+"\n"), 0o700); err != nil {
			t.Fatal(err)
		}
	}
	t.Setenv("PATH", dir+":"+os.Getenv("PATH"))
	t.Setenv("HOME", dir)
	t.Setenv("ERL_INETRC", filepath.Join(dir, "inetrc"))
	t.Setenv("ERL_EPMD_PORT", port)
	t.Setenv("ERL_FLAGS", "-kernel inet_dist_use_interface {127,0,0,1}")
	epmd := exec.CommandContext(t.Context(), testenv.Need(t, "epmd", "tsung"), "-address", "127.0.0.2,127.0.0.3") // or Erlang leaves its own behind
	if err := epmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = epmd.Wait() })
	xmpptest.Eventually(t, "epmd answers", func() bool { return exec.Command(epmd.Path, "-names").Run() == nil })

	// Several clients are refused a server that they would each look for on their own loopback, so it goes by another name.
	s := Scenario{Kind: Classic, Server: "[::ffff:" + strings.Replace(srv.Addr(), ":", "]:", 1), Domain: xmpptest.Domain, Users: 3, Rate: 550}
	s.Clients = []string{"here.example.test", "there.example.test", "127.0.0.3"}
	ctx, stop := context.WithTimeout(t.Context(), 2*time.Minute)
	defer stop()
	report, err := s.run(ctx, RunOptions{Dir: t.TempDir(), Progress: func(sample Sample) {
		if sample.Logins == s.Users {
			stop()
		}
	}}, func(_ context.Context, _, host string) ([]netip.Addr, error) {
		return []netip.Addr{netip.MustParseAddr(hosts[host])}, nil
	})
	if err != nil || report.Logins != s.Users {
		t.Fatalf("%v: %v", report, err)
	}
}
