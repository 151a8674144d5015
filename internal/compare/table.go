package main

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"

	"xmppd/internal/bench"
)

// row is one figure, of which less is better.
type row struct {
	name, unit string
	tls        bool
	charted    bool
	of         func(*bench.Result) float64
}

var rows = []row{
	{"RSS per user, roster included", "KB", false, true, func(r *bench.Result) float64 { return r.Memory.BytesPerUser / 1000 }},
	{"RSS per user over TLS", "KB", true, true, func(r *bench.Result) float64 { return r.Memory.BytesPerUser / 1000 }},
	{"CPU per cold login", "µs", false, true, func(r *bench.Result) float64 { return r.Login.CPUMicros }},
	{"CPU per delivered presence, steady", "µs", false, true, func(r *bench.Result) float64 { return r.Steady.CPUMicros }},
	{"Delivery time, steady, p50", "ms", false, false, func(r *bench.Result) float64 { return r.Steady.Latency.P50Millis }},
	{"Delivery time, steady, p99", "ms", false, false, func(r *bench.Result) float64 { return r.Steady.Latency.P99Millis }},
	{"CPU per delivered presence, all at once", "µs", false, true, func(r *bench.Result) float64 { return r.Storm.CPUMicros }},
	{"Delivery time, all at once, p99", "ms", false, false, func(r *bench.Result) float64 { return r.Storm.Latency.P99Millis }},
	{"CPU per whitespace ping", "µs", false, true, func(r *bench.Result) float64 { return r.Ping.CPUMicros }},
}

// best returns a server's best figure in any of its runs.
func (row row) best(server *runs) (value float64, measured bool) {
	results := []*bench.Result{server.Plain, server.Lean}
	if row.tls {
		results = []*bench.Result{server.TLS}
	}
	for _, result := range results {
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

// chart draws a panel of bars for each charted row, two panels abreast. It brings its own background, so that it reads
// on light and dark pages.
func (c *comparison) chart() []byte {
	const panelWidth, labelWidth, barWidth, barHeight, top = 410, 70, 240, 22, 62
	panelHeight := 44 + barHeight*len(c.Servers)
	var panels bytes.Buffer
	count := 0
	for _, row := range rows {
		most := 0.0
		for _, server := range c.Servers {
			value, _ := row.best(server)
			most = max(most, value)
		}
		if !row.charted || most <= 0 {
			continue
		}
		x, y := 20+count%2*panelWidth, top+count/2*panelHeight
		count++
		fmt.Fprintf(&panels, `<text x="%d" y="%d" font-weight="bold">%s</text>`+"\n", x, y, row.name)
		for _, name := range c.names() {
			value, measured := row.best(c.Servers[name])
			if !measured {
				continue
			}
			y += barHeight
			width, colour := max(1, int(value/most*barWidth)), "#afb8c1"
			if name == "xmppd" {
				colour = "#0969da"
			}
			fmt.Fprintf(&panels, `<text x="%d" y="%d">%s</text><rect x="%d" y="%d" width="%d" height="16" fill="%s"/><text x="%d" y="%[2]d">%[9]s %[10]s</text>`+"\n",
				x, y, name, x+labelWidth, y-13, width, colour, x+labelWidth+width+6, figure(value), row.unit)
		}
	}
	title := fmt.Sprintf("%s users online, %d contacts each. Shorter is better.", humanize.Comma(int64(c.Users)), c.Contacts)
	return fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img" font-family="sans-serif" font-size="13" fill="#1f2328">
<title>%[3]s</title>
<rect width="100%%" height="100%%" rx="6" fill="#fff"/>
<text x="20" y="28" fill="#59636e">%[3]s</text>
%[4]s</svg>
`, 20+2*panelWidth, top-20+(count+1)/2*panelHeight, title, panels.Bytes())
}
