package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"xmppd/internal/lab/peers"
	"xmppd/internal/load/bench"
	"xmppd/internal/testenv/daemon"
)

// xmppd is a running server. Its owner closes it.
type xmppd struct {
	*daemon.Process
	admin, webSocket, tokenFile string
}

// startXmppd starts a server with a cold cache.
func (r *rig) startXmppd(ctx context.Context, phones bool) (*xmppd, error) {
	o, err := r.coldDatabase(ctx, phones)
	if err != nil {
		return nil, err
	}
	return r.serve(ctx, o, "xmppd")
}

// serve starts a server with default settings, but for flags. Its log is DIR/name.log.
func (r *rig) serve(ctx context.Context, o peers.Options, name string, flags ...string) (_ *xmppd, err error) {
	if err := r.build(ctx); err != nil {
		return nil, err
	}
	p, err := daemon.New(r.Xmppd, o.Dir)
	if err != nil {
		return nil, err
	}
	defer p.CloseIf(&err)
	x := &xmppd{Process: p, tokenFile: p.Path("admin.token")}
	for _, addr := range []*string{&x.admin, &x.webSocket} {
		port, err := p.ClaimPort()
		if err != nil {
			return nil, err
		}
		*addr = port.Addr()
	}
	p.Args = append([]string{"serve", "--allow-plaintext", "--data-dir", o.Dir, "--db", o.DB.URL(o.Database),
		"--listen", p.Addr(), "--admin-listen", x.admin, "--websocket-listen", x.webSocket}, flags...)
	p.Env, p.LogFile, p.Ready = r.Env, filepath.Join(r.Dir, name+".log"), daemon.Listening(x.admin, x.webSocket, p.Addr())
	if err := p.Start(ctx); err != nil {
		return nil, err
	}
	say("%s is process %d, with its admin port at %s and its token in %s", name, x.PID(), x.admin, x.tokenFile)
	return x, nil
}

func (r *rig) build(ctx context.Context) error {
	if r.Xmppd != "" {
		return nil
	}
	say("building xmppd")
	r.Xmppd = filepath.Join(r.Dir, "bin", "xmppd")
	cmd := exec.CommandContext(ctx, "go", "build", "-trimpath", "-o", r.Xmppd, "xmppd/cmd/xmppd")
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("go build: %w\n%s", err, out)
	}
	return nil
}

// benchXmppd runs the driver against a new server.
func (r *rig) benchXmppd(ctx context.Context, edit func(*bench.Options)) (*bench.Result, error) {
	o := r.options()
	edit(&o)
	x, err := r.startXmppd(ctx, o.Phone)
	if err != nil {
		return nil, err
	}
	defer x.Close()
	o.Servers, o.PIDs, o.Admin, o.AdminTokenFile = []string{x.Addr()}, []int{x.PID()}, x.admin, x.tokenFile
	if r.Profile {
		o.Profiles = r.profiles()
	}
	if o.WebSocket {
		o.Servers = []string{x.webSocket}
	}
	return bench.Run(ctx, o)
}
