package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"xmppd/internal/load/bench"
)

// row is one figure, of which less is better.
type row struct {
	name, unit string
	from       func(*runs) []*bench.Result
	charted    bool
	of         func(*bench.Result) float64
}

func plain(r *runs) []*bench.Result       { return []*bench.Result{r.Plain, r.Lean} }
func overTLS(r *runs) []*bench.Result     { return []*bench.Result{r.TLS} }
func overMLKEM(r *runs) []*bench.Result   { return []*bench.Result{r.MLKEM} }
func phones(r *runs) []*bench.Result      { return []*bench.Result{r.Phone, r.LeanPhone} }
func quietPhones(r *runs) []*bench.Result { return []*bench.Result{r.QuietPhone} }

func kilobytesPerUser(r *bench.Result) float64 { return r.Memory.BytesPerUser / 1000 }

var rows = []row{
	{"RSS per phone", "KB", phones, true, kilobytesPerUser},
	{"RSS per phone, without the large stanza", "KB", quietPhones, false, kilobytesPerUser},
	{"CPU per phone's cold login", "µs", phones, false, func(r *bench.Result) float64 { return r.Login.CPUMicros }},
	{"CPU per presence delivered to a phone", "µs", phones, false, func(r *bench.Result) float64 { return r.Steady.CPUMicros }},
	{"RSS per user without TLS", "KB", plain, true, kilobytesPerUser},
	{"RSS per user over TLS, X25519", "KB", overTLS, false, kilobytesPerUser},
	{"RSS per user over TLS, ML-KEM", "KB", overMLKEM, false, kilobytesPerUser},
	{"CPU per cold login", "µs", plain, true, func(r *bench.Result) float64 { return r.Login.CPUMicros }},
	{"CPU per delivered presence, steady", "µs", plain, true, func(r *bench.Result) float64 { return r.Steady.CPUMicros }},
	{"Delivery time, steady, p50", "ms", plain, false, func(r *bench.Result) float64 { return r.Steady.Latency.P50Millis }},
	{"Delivery time, steady, p99", "ms", plain, false, func(r *bench.Result) float64 { return r.Steady.Latency.P99Millis }},
	{"CPU per delivered presence, all at once", "µs", plain, true, func(r *bench.Result) float64 { return r.Storm.CPUMicros }},
	{"Delivery time, all at once, p99", "ms", plain, false, func(r *bench.Result) float64 { return r.Storm.Latency.P99Millis }},
	{"CPU per whitespace ping", "µs", plain, true, func(r *bench.Result) float64 { return r.Ping.CPUMicros }},
}

// best returns a server's best figure in any of its runs. A run with --memory-only has no times, not even a login's.
func (row row) best(server *runs) (value float64, measured bool) {
	for _, result := range row.from(server) {
		if result != nil && (row.unit == "KB" || result.Login != nil) && (!measured || row.of(result) < value) {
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
	line := func(title string, cell func(name string, server *runs) string) {
		var cells []string
		for _, name := range c.names() {
			cells = append(cells, cell(name, c.Servers[name]))
		}
		if strings.Join(cells, "") != "" {
			body += "| " + title + " | " + strings.Join(cells, " | ") + " |\n"
		}
	}
	for _, row := range rows {
		ours := 0.0
		line(row.name, func(name string, server *runs) string {
			value, measured := row.best(server)
			if !measured {
				return ""
			}
			text := figure(value) + " " + row.unit
			if name == "xmppd" {
				ours = value
			} else if ours > 0 {
				text += fmt.Sprintf(" (%.1f×)", value/ours)
			}
			return text
		})
	}
	line("The phones' key exchange", func(_ string, server *runs) string {
		return cmp.Or(server.Phone, server.LeanPhone, new(bench.Result)).KeyExchange
	})
	line("Last items that a phone was sent", func(_ string, server *runs) string {
		if r := cmp.Or(server.Phone, server.LeanPhone); r != nil {
			return figure(float64(r.LastItems) / float64(r.Users))
		}
		return ""
	})
	return head + "\n" + rule + "\n" + body
}
