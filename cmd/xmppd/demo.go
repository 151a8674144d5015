package main

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"

	"xmppd/internal/admin"
	"xmppd/internal/config"
	"xmppd/internal/load/demo"
	"xmppd/internal/server"
	"xmppd/internal/store"
)

func serveDemo(ctx context.Context, c *console, sources config.Sources) error {
	dir, err := os.MkdirTemp("", "xmppd-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	sources.Flags["data-dir"] = []string{dir}
	settings, err := sources.Load()
	if err != nil {
		return err
	}
	stepAside(sources.Flags, "listen", settings.Listen, config.Default().Listen)
	stepAside(sources.Flags, "admin-listen", settings.AdminListen, config.Default().AdminListen)
	crowd := demo.Crowd{Domain: settings.Domains[0], Password: strings.ToLower(rand.Text()[:12])}
	st, err := store.Open(ctx, store.Options{DataDir: dir})
	if err != nil {
		return err
	}
	err = crowd.Seed(ctx, st)
	if err = errors.Join(err, st.Close()); err != nil {
		return err
	}

	var clients *exec.Cmd
	err = serve(ctx, c, sources, func(srv *server.Server, s config.Settings) (err error) {
		crowd.Addr = reachable(srv.Addr())
		if crowd.Certificate, err = srv.Certificate(crowd.Domain); err != nil {
			return err
		}
		if clients, err = startCrowd(ctx, c, crowd); err != nil {
			return fmt.Errorf("start the demo's clients: %w", err)
		}
		return welcomeToDemo(c.out, srv, s, crowd)
	})
	if clients != nil {
		_ = clients.Process.Kill()
		_ = clients.Wait()
	}
	return err
}

// stepAside takes any free port if the usual one is in use, as it is where the package is installed.
func stepAside(flags map[string][]string, key, addr, usual string) {
	if addr != usual || flags[key] != nil {
		return
	}
	if listener, err := net.Listen("tcp", addr); err == nil {
		listener.Close()
	} else {
		flags[key] = []string{"127.0.0.1:0"}
	}
}

func welcomeToDemo(out io.Writer, srv *server.Server, s config.Settings, crowd demo.Crowd) error {
	text := fmt.Sprintf("\nxmppd is running, and %d clients are logging in over TLS to change their presence.\n\n", demo.Users)
	if srv.AdminAddr() != "" {
		token, err := admin.ReadToken(s.AdminTokenPath())
		if err != nil {
			return err
		}
		text += fmt.Sprintf("  Dashboard  http://%s/#token=%s\n\n", reachable(srv.AdminAddr()), url.QueryEscape(token))
	}
	text += fmt.Sprintf("  Account    %s\n  Password   %s\n  Server     %s", crowd.Guest(), crowd.Password, crowd.Addr)
	if len(s.TLSCerts) == 0 {
		text += fmt.Sprintf(", with the self-signed certificate %s", filepath.Join(s.DataDir, "tls.crt"))
	}
	_, err := fmt.Fprint(out, text, "\n\nLog in with any XMPP client to watch your contacts, and write to one. Ctrl-C stops the demo and removes its data.\n\n")
	return err
}

// startCrowd runs the clients in a process of their own, so that the dashboard shows the memory of the server alone.
func startCrowd(ctx context.Context, c *console, crowd demo.Crowd) (*exec.Cmd, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	clients := exec.CommandContext(ctx, self, "demo-clients")
	clients.Stderr = c.err
	in, err := clients.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := clients.Start(); err != nil {
		return nil, err
	}
	return clients, json.NewEncoder(in).Encode(crowd)
}

// demoClientsCmd is that process. It ends with its standard input, so it never outlives the server.
type demoClientsCmd struct{}

func (demoClientsCmd) Run(ctx context.Context, c *console) error {
	var crowd demo.Crowd
	if err := json.NewDecoder(c.in).Decode(&crowd); err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	go func() {
		_, _ = io.Copy(io.Discard, c.in)
		stop()
	}()
	var once sync.Once
	crowd.Run(ctx, func(err error) {
		once.Do(func() { fmt.Fprintln(c.err, "A demo client could not log in, and will try again:", err) })
	})
	return nil
}
