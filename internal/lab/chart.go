package main

import (
	"bytes"
	"fmt"

	"github.com/dustin/go-humanize"
)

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
