package xep_test

import (
	"encoding/xml"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"xmppd/internal/xmpptest"
)

// documented returns the cells of the manual's rows that list a specification.
func documented(t *testing.T) (rows [][]string) {
	t.Helper()
	manual, err := os.ReadFile("../../docs/protocols.md")
	if err != nil {
		t.Fatal(err)
	}
	lists, _, _ := strings.Cut(string(manual), "\n## PEP")
	for _, row := range regexp.MustCompile(`(?m)^\| (RFC |XEP-)\d.*`).FindAllString(lists, -1) {
		cells := strings.Split(row, "|")[1:]
		for i := range cells {
			cells[i] = strings.Trim(cells[i], " `")
		}
		rows = append(rows, cells)
	}
	return rows
}

func TestDOAPListsWhatTheManualDoes(t *testing.T) { // XEP-0453
	type link struct {
		Resource string `xml:"http://www.w3.org/1999/02/22-rdf-syntax-ns# resource,attr"`
	}
	var doap struct {
		Implements []struct {
			link
			XEP     link   `xml:"https://linkmauve.fr/ns/xmpp-doap# SupportedXep>xep"`
			Status  string `xml:"SupportedXep>status"`
			Version string `xml:"SupportedXep>version"`
		} `xml:"http://usefulinc.com/ns/doap# Project>implements"`
	}
	text, err := os.ReadFile("../../xmppd.doap")
	if err == nil {
		err = xml.Unmarshal(text, &doap)
	}
	if err != nil {
		t.Fatal(err)
	}
	var got, want []string
	for _, spec := range doap.Implements {
		if spec.Resource != "" {
			got = append(got, strings.Replace(path.Base(spec.Resource), "rfc", "RFC ", 1))
		} else {
			got = append(got, strings.ToUpper(strings.TrimSuffix(path.Base(spec.XEP.Resource), ".html"))+" "+spec.Version+" "+spec.Status)
		}
	}
	for _, row := range documented(t) {
		if strings.HasPrefix(row[0], "RFC") {
			want = append(want, row[0])
		} else {
			want = append(want, row[0]+" "+row[2]+" "+row[3])
		}
	}
	if len(got) == 0 || !slices.Equal(got, want) {
		t.Fatalf("xmppd.doap lists\n%q\nand docs/protocols.md lists\n%q", got, want)
	}
}

func TestManualListsWhatDiscoveryAdvertises(t *testing.T) {
	ana := xmpptest.Start(t, xmpptest.Users("ana")).Login("ana")
	var advertised []string
	for _, jid := range []string{"localhost", ana.Bare()} {
		advertised = append(advertised, strings.Fields(attributes(ana.Get(jid, infoQuery).Child("query"), "var"))...)
	}
	for _, row := range documented(t) {
		if !strings.HasPrefix(row[0], "XEP") || row[4] == "" {
			continue
		}
		before := len(advertised)
		advertised = slices.DeleteFunc(advertised, func(feature string) bool { return strings.HasPrefix(feature, row[4]) })
		if len(advertised) == before {
			t.Errorf("docs/protocols.md lists %s for %s, which is not advertised", row[4], row[0])
		}
	}
	if len(advertised) > 0 {
		t.Errorf("add these to docs/protocols.md, and their XEPs to xmppd.doap: %q", advertised)
	}
}

func TestContributingQuotesTheCode(t *testing.T) {
	guide, err := os.ReadFile("../../CONTRIBUTING.md")
	if err != nil {
		t.Fatal(err)
	}
	quotes := regexp.MustCompile("(?s)in `(\\S+\\.go)`:\n\n```go\n(.*?)```").FindAllStringSubmatch(string(guide), -1)
	if len(quotes) != 4 {
		t.Fatalf("found %d quotations, want the handler, its registration, its test and the service", len(quotes))
	}
	for _, quote := range quotes {
		if code, err := os.ReadFile("../../" + quote[1]); err != nil || !strings.Contains(string(code), quote[2]) {
			t.Errorf("%s does not hold what CONTRIBUTING.md quotes (%v)", quote[1], err)
		}
	}
}
