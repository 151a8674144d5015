package main

import (
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"

	"xmppd/internal/bench"
)

// row is one figure, of which less is better.
type row struct {
	name, unit string
	from       func(*runs) []*bench.Result
	charted    bool
	of         func(*bench.Result) float64
}

func plain(r *runs) []*bench.Result     { return []*bench.Result{r.Plain, r.Lean} }
func overTLS(r *runs) []*bench.Result   { return []*bench.Result{r.TLS} }
func overMLKEM(r *runs) []*bench.Result { return []*bench.Result{r.MLKEM} }

var rows = []row{
	{"RSS per user, roster included", "KB", plain, true, func(r *bench.Result) float64 { return r.Memory.BytesPerUser / 1000 }},
	{"RSS per user over TLS, X25519", "KB", overTLS, true, func(r *bench.Result) float64 { return r.Memory.BytesPerUser / 1000 }},
	{"RSS per user over TLS, ML-KEM", "KB", overMLKEM, false, func(r *bench.Result) float64 { return r.Memory.BytesPerUser / 1000 }},
	{"CPU per cold login", "µs", plain, true, func(r *bench.Result) float64 { return r.Login.CPUMicros }},
	{"CPU per delivered presence, steady", "µs", plain, true, func(r *bench.Result) float64 { return r.Steady.CPUMicros }},
	{"Delivery time, steady, p50", "ms", plain, false, func(r *bench.Result) float64 { return r.Steady.Latency.P50Millis }},
	{"Delivery time, steady, p99", "ms", plain, false, func(r *bench.Result) float64 { return r.Steady.Latency.P99Millis }},
	{"CPU per delivered presence, all at once", "µs", plain, true, func(r *bench.Result) float64 { return r.Storm.CPUMicros }},
	{"Delivery time, all at once, p99", "ms", plain, false, func(r *bench.Result) float64 { return r.Storm.Latency.P99Millis }},
	{"CPU per whitespace ping", "µs", plain, true, func(r *bench.Result) float64 { return r.Ping.CPUMicros }},
}

// best returns a server's best figure in any of its runs.
func (row row) best(server *runs) (value float64, measured bool) {
	for _, result := range row.from(server) {
		if result != nil && (!measured || row.of(result) < value) {
			value, measured = row.of(result), true
		}
	}
	return value, measured
}

// figure gives three digits or so.
func figure(value float64) string {
	switch {
	case value < 10:
		return fmt.Sprintf("%.2f", value)
	case value < 100:
		return fmt.Sprintf("%.1f", value)
	}
	return humanize.Comma(int64(value + 0.5))
}

func (c *comparison) names() []string {
	return slices.DeleteFunc([]string{"xmppd", "ejabberd", "prosody"}, func(name string) bool { return c.Servers[name] == nil })
}

// table is Markdown. Beside a peer's figure stands its ratio to xmppd's.
func (c *comparison) table() string {
	head, rule, body := "| |", "|---|", ""
	for _, name := range c.names() {
		head, rule = head+" "+name+" |", rule+"---|"
	}
	for _, row := range rows {
		body += "| " + row.name + " |"
		ours := 0.0
		for _, name := range c.names() {
			value, measured := row.best(c.Servers[name])
			if measured {
				body += " " + figure(value) + " " + row.unit
			}
			if name == "xmppd" {
				ours = value
			} else if measured && ours > 0 {
				body += fmt.Sprintf(" (%.1f×)", value/ours)
			}
			body += " |"
		}
		body += "\n"
	}
	return head + "\n" + rule + "\n" + body
}
