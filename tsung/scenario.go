package tsung

import (
	_ "embed"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"
	"text/template"
	"time"

	"xmppd/internal/load/population"
)

// Kind says what the users of a Scenario do while they are online.
type Kind string

// The kinds of Scenario. In each, a user logs in, fetches the roster and sends presence, and at last logs out.
const (
	Classic        Kind = "classic"         // a whitespace ping each minute
	PresenceStorm  Kind = "presence-storm"  // once all are online, all change presence at once, every 10 seconds
	ReconnectStorm Kind = "reconnect-storm" // once all are online, all drop their connections and log in again at once
	Chat           Kind = "chat"            // a message to someone online every 5 seconds
)

// Scenario is a load for Tsung to make, with the accounts that Seed writes.
type Scenario struct {
	Kind           Kind
	Server         string // host:port
	Domain         string
	SharedPassword string
	TLS            bool // STARTTLS; Tsung does not check the certificate
	Users          int  // user1 to userN each log in once
	Rate           float64
	Duration       time.Duration // how long each stays online; zero means until 30 seconds after the last has arrived
	Clients        []string      // the machines that make the load, each HOST or HOST=ADDRESS,ADDRESS; none means this one
	UsersPerVM     int           // the most that one Erlang VM holds; zero means 50,000
}

//go:embed scenario.xml.tmpl
var scenarioText string

var scenarioTemplate = template.Must(template.New("").Parse(scenarioText))

// plan is a Scenario that has been checked and worked out for the template.
type plan struct {
	Scenario
	Host, Port       string
	Transport        string
	User, Password   string
	Arrival, Limit   int // seconds
	Hosts            []client
	Shared           bool    // the load runs in the controller's own VM
	LongNames        bool    // the clients' names have dots
	Rounds           int     // of the user's activity
	Period, Leftover float64 // seconds before each round, and after the last
}

// WriteXML writes the scenario as Tsung's configuration file.
func (s Scenario) WriteXML(w io.Writer) error {
	p, err := s.plan()
	if err != nil {
		return err
	}
	return scenarioTemplate.Execute(w, p)
}

func (s Scenario) plan() (p plan, err error) {
	periods := map[Kind]time.Duration{Classic: time.Minute, ReconnectStorm: time.Minute, PresenceStorm: 10 * time.Second, Chat: 5 * time.Second}
	period, known := periods[s.Kind]
	switch {
	case !known:
		return p, fmt.Errorf("no scenario is called %q: choose classic, presence-storm, reconnect-storm or chat", s.Kind)
	case s.Users < 1 || s.Users > 999_999_999:
		return p, fmt.Errorf("the number of users must be from 1 to 999,999,999, not %d", s.Users)
	case s.Kind == Chat && s.Users < 2:
		return p, errors.New("a chat needs at least 2 users")
	case !(s.Rate >= 0.001 && s.Rate <= 1e6):
		return p, fmt.Errorf("the rate must be from 0.001 to 1,000,000 logins a second, not %v", s.Rate)
	case s.Duration < 0 || s.UsersPerVM < 0:
		return p, errors.New("neither the duration nor the users per VM can be negative")
	}
	names, err := population.Names{Domain: s.Domain, SharedPassword: s.SharedPassword}.Normalise()
	if err != nil {
		return p, err
	}
	ramp := float64(s.Users) / s.Rate
	if s.Duration == 0 {
		s.Duration = time.Duration(math.Ceil(ramp)+30) * time.Second
	}
	s.Domain = names.Domain

	// Tsung numbers its users from 1 in the order of their arrival.
	const number = "%%_tsung_userid%%"
	p = plan{Scenario: s, Transport: "tcp", User: population.UserPrefix + number, Password: population.PasswordPrefix + number}
	if s.SharedPassword != "" {
		p.Password = s.SharedPassword
	}
	if p.Host, p.Port, err = net.SplitHostPort(s.Server); err != nil {
		return p, fmt.Errorf("the server must be HOST:PORT: %w", err)
	}
	if port, err := strconv.ParseUint(p.Port, 10, 16); err != nil || port == 0 || !isHostName(p.Host) {
		return p, fmt.Errorf("the server must be HOST:PORT, not %q", s.Server)
	}
	if strings.Contains(p.Host, ":") {
		p.Transport = "tcp6"
	}
	if p.Hosts, err = p.spread(); err != nil {
		return p, err
	}
	p.Shared = len(p.Hosts) == 1 && p.Hosts[0].VMs == 1 && p.Hosts[0].Host == "localhost"
	p.LongNames = p.Hosts[0].longName()

	// Arrivals end when all have come, so spare time costs nothing and lets a slow machine start everyone.
	p.Arrival = int(3*ramp) + 60
	p.Limit = p.Arrival + int(s.Duration.Seconds()) + 300
	if s.Kind == PresenceStorm || s.Kind == Chat {
		period = max(time.Millisecond, min(period, s.Duration/2)) // even a short run does what it is named for
	}
	p.Rounds = int((s.Duration - 1) / period)
	p.Period = period.Seconds()
	p.Leftover = max(0.001, (s.Duration - time.Duration(p.Rounds)*period).Seconds())
	return p, nil
}

// Logins is how many the whole run makes.
func (p plan) Logins() int {
	if p.Kind == ReconnectStorm {
		return 2 * p.Users
	}
	return p.Users
}

// isHostName also ensures that name is an XML name token, which Tsung's DTD asks for.
func isHostName(name string) bool {
	return name != "" && !slices.ContainsFunc([]byte(strings.ToLower(name)), func(c byte) bool {
		return !strings.Contains("abcdefghijklmnopqrstuvwxyz0123456789.-_:", string(c))
	})
}
