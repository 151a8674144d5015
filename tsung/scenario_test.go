package tsung

import (
	"bytes"
	"encoding/xml"
	"os/exec"
	"strings"
	"testing"
	"time"

	"xmppd/internal/testenv"
)

func twoMillion() Scenario {
	return Scenario{Kind: Classic, Server: "127.0.0.1:5222", Domain: "localhost", Users: 2_000_000, Rate: 550, Duration: time.Hour}
}

func render(t *testing.T, s Scenario) *bytes.Buffer {
	t.Helper()
	var text bytes.Buffer
	if err := s.WriteXML(&text); err != nil {
		t.Fatal(err)
	}
	return &text
}

func TestEveryScenarioIsValid(t *testing.T) {
	testenv.Need(t, "tsung", "tsung") // for its DTD
	xmllint := testenv.Need(t, "xmllint", "libxml2-utils")
	for name, edit := range map[string]func(*Scenario){
		"two million on loopback": func(*Scenario) {},
		"two users":               func(s *Scenario) { s.Users, s.Duration = 2, 0 },
		"markup in the password":  func(s *Scenario) { s.SharedPassword = `<&"'>--` },
		"IPv6":                    func(s *Scenario) { s.Server, s.Users = "[::1]:5222", 100 },
		"several machines":        func(s *Scenario) { s.Server, s.Clients = "xmpp.example:5222", []string{"a", "b", "c"} },
		"names with dots":         func(s *Scenario) { s.Clients = []string{"a.example"} },
		"listed addresses":        func(s *Scenario) { s.Users, s.Clients = 15_000, []string{"a=192.0.2.1,192.0.2.2"} },
	} {
		for _, kind := range []Kind{Classic, PresenceStorm, ReconnectStorm, Chat} {
			for _, tls := range []bool{false, true} {
				s := twoMillion()
				s.Kind, s.TLS = kind, tls
				edit(&s)
				lint := exec.Command(xmllint, "--noout", "--nonet", "--valid", "-")
				lint.Stdin = render(t, s)
				if out, err := lint.CombinedOutput(); err != nil {
					t.Errorf("%s, %s, TLS %v: %v\n%s", name, kind, tls, err, out)
				}
			}
		}
	}
}

func TestLoadIsSpreadOverVMsAndAddresses(t *testing.T) {
	var config struct {
		Clients []struct {
			VMs       int `xml:"cpu,attr"`
			MaxUsers  int `xml:"maxusers,attr"`
			Addresses []struct {
				Value string `xml:"value,attr"`
			} `xml:"ip"`
		} `xml:"clients>client"`
	}
	if err := xml.NewDecoder(render(t, twoMillion())).Decode(&config); err != nil || len(config.Clients) != 1 {
		t.Fatal(config, err)
	}
	c, distinct := config.Clients[0], map[string]bool{}
	for _, address := range c.Addresses {
		distinct[address.Value] = true
	}
	if c.VMs != 40 || c.VMs*c.MaxUsers < 2_000_000 || len(distinct) != 200 {
		t.Errorf("two million users get %d VMs of %d, and %d addresses", c.VMs, c.MaxUsers, len(distinct))
	}
}

func TestBadScenarioNamesItsFault(t *testing.T) {
	for want, edit := range map[string]func(*Scenario){
		"no scenario is called":      func(s *Scenario) { s.Kind = "other" },
		"number of users":            func(s *Scenario) { s.Users = 0 },
		"the rate":                   func(s *Scenario) { s.Rate = 0 },
		"negative":                   func(s *Scenario) { s.Duration = -1 },
		"HOST:PORT":                  func(s *Scenario) { s.Server = `a"b:5222` },
		"not a domain":               func(s *Scenario) { s.Domain = "a@b" },
		"printable ASCII":            func(s *Scenario) { s.SharedPassword = "%%_x%%" },
		"needs 100 source addresses": func(s *Scenario) { s.Clients = []string{"a=192.0.2.1"} },
		"cannot work together":       func(s *Scenario) { s.Server, s.Clients = "xmpp.example:5222", []string{"a.example", "127.0.0.1"} },
		"or an IPv4 address":         func(s *Scenario) { s.Clients = []string{"2001:db8::1"} },
		"cannot all reach":           func(s *Scenario) { s.Clients = []string{"a", "b"} },
	} {
		s := twoMillion()
		edit(&s)
		var text bytes.Buffer
		if err := s.WriteXML(&text); err == nil || !strings.Contains(err.Error(), want) || text.Len() > 0 {
			t.Errorf("wrote %d bytes and got %v, want nothing and %q", text.Len(), err, want)
		}
	}
}
