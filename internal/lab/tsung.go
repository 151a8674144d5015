package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"xmppd/internal/lab/peers"
	"xmppd/internal/load/bench"
	"xmppd/tsung"
)

type tsungCmd struct {
	rig
	Rate float64       `default:"550" help:"Logins a second to ask for. Tsung falls somewhat short; its report has the rate reached."`
	Hold time.Duration `default:"35s" help:"How long all users are online together."`
	TLS  bool          `name:"tls" help:"Use STARTTLS."`
}

func (cmd *tsungCmd) Run(ctx context.Context) error {
	x, err := cmd.startXmppd(ctx, false)
	if err != nil {
		return err
	}
	defer x.Close()
	scenario := tsung.Scenario{
		Kind: tsung.Classic, Server: x.Addr(), Domain: peers.Domain, SharedPassword: password, TLS: cmd.TLS, Users: cmd.Users, Rate: cmd.Rate,
		Duration: time.Duration(float64(cmd.Users)/cmd.Rate)*time.Second + cmd.Hold,
	}
	var failures error
	for _, cache := range []string{"cold", "warm"} {
		if err := x.runTsung(ctx, scenario, filepath.Join(cmd.Dir, "tsung-"+cache), cache); err != nil {
			failures = errors.Join(failures, fmt.Errorf("%s cache: %w", cache, err))
		}
	}
	return failures
}

// runTsung plays the scenario, and checks Tsung's counts against the server's own.
func (x *xmppd) runTsung(ctx context.Context, s tsung.Scenario, dir, cache string) error {
	before, err := bench.Scrape(ctx, x.admin)
	if err != nil {
		return err
	}
	var peak float64
	report, err := tsung.Run(ctx, s, tsung.RunOptions{Dir: dir, PIDs: []int{x.PID()}, Progress: func(sample tsung.Sample) {
		metrics, _ := bench.Scrape(ctx, x.admin) // a lasting failure shows below
		peak = max(peak, metrics["xmppd_users"])
		if int(sample.Seconds)%5 == 0 {
			say("%v", sample)
		}
	}})
	after, scrapeErr := bench.Scrape(ctx, x.admin)
	if err := errors.Join(err, scrapeErr); err != nil {
		return err
	}
	rise := func(name string) float64 { return after[name] - before[name] }
	logins := rise(`xmppd_logins_total{result="success"}`)
	fmt.Printf("%s cache (%s/report.html)\n  Tsung: %v\n", cache, dir, report)
	fmt.Printf("  xmppd: %.0f logins, at most %.0f users, %.0f cache misses; accept to bind took %.1f ms on average\n",
		logins, peak, rise("xmppd_cache_misses_total"), 1000*rise("xmppd_login_seconds_sum")/rise("xmppd_login_seconds_count"))
	if err := report.Err(); err != nil {
		return err
	}
	if int(logins) != s.Users || int(peak) != s.Users {
		return fmt.Errorf("xmppd did not count %d logins and as many users at once; if Tsung fell behind its rate, raise --hold", s.Users)
	}
	return nil
}
