// Package peers seeds and runs ejabberd and Prosody from Debian's packages, so that xmppd can be measured and tested
// beside them. Each keeps its files in the directory that it is given.
package peers

import (
	"bytes"
	"context"
	"embed"
	"fmt"
	"iter"
	"os"
	"os/exec"
	"path/filepath"
	"text/template"

	"xmppd/internal/account"
	"xmppd/internal/load/population"
	"xmppd/internal/testenv/daemon"
)

//go:embed settings
var files embed.FS

var settings = template.Must(template.ParseFS(files, "settings/*"))

// Domain is the one that the peers serve.
const Domain = "localhost"

// Options are what both XMPP servers need.
type Options struct {
	Dir      string
	DB       *Database // Prosody can do without, and then keeps files in Dir
	Database string
	Phones   bool // ejabberd only: seed the nodes and load the modules of the phone workload
	Messages bool // ejabberd only: load stream management, and archive every message

	// The rest is for tests of migration. Benchmarks leave it alone.
	AllUserData    bool // allow registration, and load each module that stores something for a user
	PlainPasswords bool // ejabberd only, as are the next two
	NewSchema      bool // mysql.new.sql
	APIPort        int  // serves its commands at /api
}

// Accounts are the ones to seed, numbered from 1 to Count.
type Accounts struct {
	population.Names
	population.Graph
	Count int
}

// keys yields each account's number and SCRAM-SHA-1 keys. It stops early if it has to set *err.
func (a Accounts) keys(err *error) iter.Seq2[int, *account.Keys] {
	return func(yield func(int, *account.Keys) bool) {
		var credentials account.Credentials
		for i := 1; i <= a.Count; i++ {
			if i == 1 || a.SharedPassword == "" {
				credentials, *err = a.Credentials(i)
			}
			if *err != nil || !yield(i, credentials.SHA1) {
				return
			}
		}
	}
}

// site is what a settings template is filled with.
type site struct {
	Options
	Port                         int
	Domain, SQLUser, SQLPassword string
}

// start runs a peer with the named settings file, whose path it passes to command to have the peer's arguments set.
func start(ctx context.Context, program, name string, o Options, command func(p *daemon.Process, config string)) (_ *daemon.Process, err error) {
	p, err := daemon.New(program, o.Dir)
	if err != nil {
		return nil, err
	}
	defer p.CloseIf(&err)
	config, err := prepare(ctx, name, o, p.Port())
	if err != nil {
		return nil, err
	}
	command(p, config)
	return p, p.Start(ctx)
}

// prepare writes the named settings file and a certificate, and returns the file's path.
func prepare(ctx context.Context, name string, o Options, port int) (path string, err error) {
	s := site{Options: o, Port: port, Domain: Domain, SQLUser: sqlUser, SQLPassword: sqlPassword}
	if s.Dir, err = filepath.Abs(o.Dir); err != nil {
		return "", err
	}
	if err := os.MkdirAll(s.Dir, 0o700); err != nil {
		return "", err
	}
	openssl := exec.CommandContext(ctx, "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
		"-subj", "/CN="+Domain, "-addext", "subjectAltName=DNS:"+Domain, "-keyout", "key.pem", "-out", "cert.pem")
	openssl.Dir = s.Dir
	if out, err := openssl.CombinedOutput(); err != nil {
		return "", fmt.Errorf("making a certificate with openssl: %w\n%s", err, out)
	}
	var text bytes.Buffer
	if err := settings.ExecuteTemplate(&text, name, s); err != nil {
		return "", err
	}
	path = filepath.Join(s.Dir, name)
	return path, os.WriteFile(path, text.Bytes(), 0o600)
}
