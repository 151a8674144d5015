package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"xmppd/internal/config"
	"xmppd/internal/load/population"
	"xmppd/internal/stanza"
	"xmppd/internal/store"
	"xmppd/tsung"
)

type tsungCmd struct {
	Seed     tsungSeedCmd     `cmd:"" help:"Create the accounts user1 to userN, with passwords pass1 to passN and mutual contacts."`
	Scenario tsungScenarioCmd `cmd:"" help:"Print a Tsung configuration."`
	Run      tsungRunCmd      `cmd:"" help:"Run Tsung against any XMPP server, and write a report."`
}

type tsungSeedCmd struct {
	dataFlags
	Users          int    `required:"" placeholder:"N" help:"How many accounts."`
	Contacts       *int   `placeholder:"K" help:"Mutual contacts of each (default: 18, or everyone if there are fewer)."`
	Domain         string `help:"The accounts' domain (default: the server's first)."`
	SharedPassword string `aliases:"password" placeholder:"PASSWORD" help:"Give all accounts this password and one salt, which is much faster."`
	Overwrite      bool   `help:"Replace accounts of these names, with all that they hold."`
}

func (cmd *tsungSeedCmd) Run(ctx context.Context, c *console) error {
	settings, err := cmd.settings()
	if err != nil {
		return err
	}
	options := tsung.SeedOptions{
		DB: settings.DB, DataDir: settings.DataDir, Domain: cmp.Or(cmd.Domain, settings.Domains[0]), Users: cmd.Users,
		Contacts: min(18, cmd.Users-1), SharedPassword: cmd.SharedPassword, Overwrite: cmd.Overwrite,
	}
	if cmd.Contacts != nil {
		options.Contacts = *cmd.Contacts
	}
	if err := cmd.warnOfRealAccounts(ctx, c, settings); err != nil {
		return err
	}
	redraw := 10 * time.Second // in a log
	if c.errIsTerminal() {
		redraw = 100 * time.Millisecond
	}
	bar := progressbar.NewOptions(cmd.Users, progressbar.OptionSetWriter(c.err), progressbar.OptionSetDescription("Seeding"),
		progressbar.OptionShowCount(), progressbar.OptionThrottle(redraw), progressbar.OptionOnCompletion(func() { fmt.Fprintln(c.err) }))
	options.Progress = func(users int) { _ = bar.Add(users) } // a bar that cannot be drawn stops nothing
	written, err := tsung.Seed(ctx, options)
	if err != nil {
		return err
	}
	fmt.Fprintf(c.out, "Seeded %d accounts on %s with %d contacts each; %d were there already.\n", written, options.Domain, options.Contacts, cmd.Users-written)
	return nil
}

// warnOfRealAccounts asks nothing, since a script that runs in a terminal would wait for ever. It leaves time for Ctrl-C.
func (cmd *tsungSeedCmd) warnOfRealAccounts(ctx context.Context, c *console, settings config.Settings) error {
	const grace = 10 * time.Second
	st, err := cmd.open(ctx, c, settings)
	if err != nil {
		return err
	}
	defer st.Close()
	jid, err := firstRealAccount(ctx, st)
	if jid == "" {
		return err
	}
	fmt.Fprintf(c.err, "Warning: this database holds real accounts, such as %s. Whoever guesses a test account's password can log in beside them.\n"+
		"Give a load test a --data-dir or --db of its own.\n", jid)
	if !c.errIsTerminal() {
		return nil
	}
	fmt.Fprintf(c.err, "Seeding starts in %v. Ctrl-C stops it.\n", grace)
	select {
	case <-time.After(grace):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// firstRealAccount returns one that is not named as test accounts are, or "".
func firstRealAccount(ctx context.Context, st *store.Store) (string, error) {
	for after := ""; ; {
		page, err := st.List(ctx, "", after, 5000)
		if len(page) == 0 {
			return "", err
		}
		for _, record := range page {
			after = record.JID
			if (population.Names{Domain: stanza.Trusted(after).Domain()}).Number([]byte(after)) == 0 {
				return after, nil
			}
		}
	}
}

func (c *console) errIsTerminal() bool {
	file, ok := c.err.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

type scenarioFlags struct {
	Scenario       string        `default:"classic" enum:"classic,presence-storm,reconnect-storm,chat" help:"classic, presence-storm, reconnect-storm or chat."`
	Users          int           `default:"1000" help:"How many users log in."`
	Rate           float64       `default:"550" help:"Logins a second."`
	Duration       time.Duration `placeholder:"D" help:"How long each user stays online, such as 90s or 1h (default: as long as the logins take, and 30s)."`
	Server         string        `default:"127.0.0.1:5222" placeholder:"HOST:PORT" help:"The XMPP server (default: 127.0.0.1:5222)."`
	Domain         string        `default:"localhost" help:"The accounts' domain."`
	SharedPassword string        `aliases:"password" placeholder:"PASSWORD" help:"The password, if the accounts were seeded with one for all."`
	TLS            bool          `name:"tls" help:"Use STARTTLS. Without it, xmppd needs --allow-plaintext."`
	Client         []string      `sep:"none" placeholder:"HOST[=IP,IP]" help:"A machine that makes load, and its source addresses. Repeatable (default: this one)."`
	UsersPerVM     int           `name:"users-per-vm" placeholder:"N" help:"The most users in one Erlang VM (default: 50000; run lowers it to the limit on open files)."`
}

func (f scenarioFlags) scenario() tsung.Scenario {
	return tsung.Scenario{
		Kind: tsung.Kind(f.Scenario), Server: f.Server, Domain: f.Domain, SharedPassword: f.SharedPassword, TLS: f.TLS,
		Users: f.Users, Rate: f.Rate, Duration: f.Duration, Clients: f.Client, UsersPerVM: f.UsersPerVM,
	}
}

type tsungScenarioCmd struct{ scenarioFlags }

func (cmd *tsungScenarioCmd) Run(c *console) error { return cmd.scenario().WriteXML(c.out) }

type tsungRunCmd struct {
	scenarioFlags
	Out string `default:"tsung-report" placeholder:"DIR" help:"Where the report and Tsung's logs go (default: tsung-report)."`
	PID []int  `name:"pid" placeholder:"PID" help:"The server's processes (default: the one that listens on its address, if it is on this machine)."`
}

func (cmd *tsungRunCmd) Run(ctx context.Context, c *console) error {
	const every = 5 // seconds
	next := 0.0
	report, err := tsung.Run(ctx, cmd.scenario(), tsung.RunOptions{Dir: cmd.Out, PIDs: cmd.PID, Progress: func(s tsung.Sample) {
		if s.Seconds >= next {
			next += every
			fmt.Fprintln(c.err, s)
		}
	}})
	if err != nil {
		return err
	}
	fmt.Fprintf(c.out, "%v\nReport: %s, and report.json beside it\n", report, filepath.Join(cmd.Out, "report.html"))
	return report.Err()
}
