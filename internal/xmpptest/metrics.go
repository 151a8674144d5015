package xmpptest

import (
	"bufio"
	"net/http"
	"strconv"
	"strings"
)

var scraper = &http.Client{Timeout: Patience, Transport: &http.Transport{DisableKeepAlives: true}}

// Metric adds up, over all nodes, the series of /metrics that begin with prefix.
func (e Endpoint) Metric(prefix string) (sum int) {
	e.t.Helper()
	for _, node := range e.Nodes {
		response, err := scraper.Get("http://" + node.Admin + "/metrics")
		if err != nil {
			e.t.Fatal(err)
		}
		for lines := bufio.NewScanner(response.Body); lines.Scan(); {
			if line := lines.Text(); strings.HasPrefix(line, prefix) {
				sum += int(must(strconv.ParseFloat(line[strings.LastIndexByte(line, ' ')+1:], 64)))
			}
		}
		_ = response.Body.Close()
	}
	return sum
}
