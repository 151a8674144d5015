package tsung

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"math"
	"strings"

	"github.com/dustin/go-humanize"
)

//go:embed page.html.tmpl
var pageText string

var pageTemplate = template.Must(template.New("").Funcs(template.FuncMap{
	"count": func(n int) string { return humanize.Comma(int64(n)) },
}).Parse(pageText))

// The plot's place in a graph's 560 by 220 view box.
const plotLeft, plotWidth, plotBottom, plotHeight = 70.0, 470.0, 190.0, 175.0

type graph struct {
	Title          string
	Line           string // a path; empty if nothing was measured
	XTicks, YTicks []tick
}

type tick struct {
	At    float64
	Label string
}

func (r *Report) writeHTML(w io.Writer) error {
	watched := r.IdleRSSBytes > 0
	page := struct {
		*Report
		MissedRate, Unmeasured string
		Graphs                 []graph
	}{Report: r, MissedRate: r.missedRate(), Unmeasured: r.unmeasured(), Graphs: []graph{
		r.graph("Users online", func(s Sample) (float64, bool) { return float64(s.Online), true }),
		r.graph("Login time, ms", func(s Sample) (float64, bool) { return s.LoginMillis, s.LoginMillis > 0 }),
		r.graph("Server memory (RSS), MB", func(s Sample) (float64, bool) { return float64(s.RSSBytes) / 1e6, watched }),
		r.graph("Server CPU, % of one core", func(s Sample) (float64, bool) { return s.CPUPercent, watched }),
		r.graph("Logins so far", func(s Sample) (float64, bool) { return float64(s.Logins), true }),
		r.graph("Errors so far", func(s Sample) (float64, bool) { return float64(s.Errors), true }),
	}}
	return pageTemplate.Execute(w, page)
}

func (r *Report) graph(title string, value func(Sample) (y float64, measured bool)) graph {
	var maxX, maxY float64
	for _, s := range r.Samples {
		y, _ := value(s)
		maxX, maxY = max(maxX, s.Seconds), max(maxY, y)
	}
	g := graph{Title: title}
	g.XTicks, maxX = axis(maxX, plotLeft, plotWidth, " s")
	g.YTicks, maxY = axis(maxY, plotBottom, -plotHeight, "")
	var line strings.Builder
	for _, s := range r.Samples {
		if y, measured := value(s); measured {
			point := fmt.Sprintf("%.1f %.1f", plotLeft+s.Seconds/maxX*plotWidth, plotBottom-y/maxY*plotHeight)
			if line.Len() == 0 {
				line.WriteString("M" + point) // followed by a line to itself, so that a lone point shows
			}
			line.WriteString("L" + point)
		}
	}
	g.Line = line.String()
	return g
}

// axis returns ticks at round numbers from zero to top, which is at least most.
func axis(most, origin, length float64, unit string) (ticks []tick, top float64) {
	most = max(most, 1)
	step := math.Pow(10, max(0, math.Floor(math.Log10(most/5))))
	for _, factor := range []float64{2, 2.5, 2} { // 1, 2, 5, 10
		if most/step > 5 {
			step *= factor
		}
	}
	top = math.Ceil(most/step) * step
	for value := 0.0; value <= top; value += step {
		ticks = append(ticks, tick{At: math.Round(origin + value/top*length), Label: humanize.Comma(int64(value)) + unit})
	}
	return ticks, top
}
