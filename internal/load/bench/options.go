// Package bench is a load driver for any XMPP server whose accounts were seeded as package population describes.
//
// Each presence that it sends carries a sequence number and the time. Each user keeps what it last saw of each contact,
// and a phase passes only when every such view is right. What is said to the server is the job of package client.
package bench

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"xmppd/internal/load/client"
	"xmppd/internal/load/population"
)

// Options describe a run. The tags make them the flags of `xmppd bench`.
type Options struct {
	Servers        []string `name:"server" default:"127.0.0.1:5222" placeholder:"HOST:PORT" help:"The server. Repeat it to deal the users out among several."`
	Domain         string   `default:"localhost" help:"The accounts' domain."`
	SharedPassword string   `placeholder:"PASSWORD" help:"The password, if the accounts were seeded with one for all."`
	Users          int      `default:"1000" help:"How many users log in."`
	First          int      `default:"1" help:"The number of the first user, so that several drivers can share a server."`

	TLS              string `name:"tls" default:"off" enum:"off,x25519,mlkem" help:"Use TLS with this key exchange: off, x25519 or mlkem. The certificate is not checked."`
	WebSocket        bool   `name:"websocket" help:"The addresses are WebSocket listeners."`
	WebSocketPath    string `name:"websocket-path" default:"/xmpp-websocket" help:"The path on a WebSocket listener."`
	StreamManagement bool   `help:"Enable XEP-0198 with resumption, and be inactive (XEP-0352) while memory is read."`

	Phone       bool `help:"Be phones: TLS with ML-KEM if the server has it, XEP-0198, carbons, PEP notifications and a large stanza. Nine in ten then stay inactive until memory has been read. Run --publish once before."`
	LargeStanza int  `default:"16000" placeholder:"BYTES" help:"The size of the stanza that each phone sends to itself; 0 for none. Up to 16,384 bytes are one TLS record."`
	OneWayItems bool `help:"Accept a server that sends the last items of two contacts only to the one who logs in later, as ejabberd does."`

	Phases     []string      `default:"memory,steady,storm,ping" help:"What follows the logins, in order: memory, steady, storm, ping, flood, reconnect or soak."`
	Rate       float64       `default:"1000" help:"Logins a second."`
	ChangeRate float64       `default:"300" help:"Presence changes a second in the steady and flood phases; actions a second in the soak."`
	PingRate   float64       `default:"5000" help:"Whitespace pings a second in the ping phase."`
	FloodRate  float64       `default:"2000" help:"Further connections a second in the flood phase."`
	Duration   time.Duration `default:"5s" help:"The length of the steady, flood and soak phases."`
	Settle     time.Duration `default:"5s" help:"How long after the last login memory is read."`
	Timeout    time.Duration `default:"60s" help:"How long a login or a presence may take before the run fails."`

	PIDs           []int  `name:"pid" placeholder:"PID" help:"The server's processes (default: those that listen on its addresses, if they are on this machine)."`
	Admin          string `default:"127.0.0.1:5280" placeholder:"HOST:PORT" help:"xmppd's admin port, for the flood, reconnect and soak phases; empty for other servers."`
	AdminTokenFile string `placeholder:"FILE" help:"xmppd's admin token, which the soak, --live-heap and --profiles need."`
	LiveHeap       bool   `help:"Once RSS has been read, have xmppd collect its garbage, and report what remains."`
	Profiles       string `placeholder:"DIR" help:"Save xmppd's CPU and heap profiles of each phase here. Taking them adds to its memory."`

	Progress func(text string) `kong:"-" json:"-"` // told what the run is doing
	Pipe     PipeFunc          `kong:"-" json:"-"` // replaces the sockets

	// RestartDatabase, if set, is called once in each minute of the soak.
	RestartDatabase func(context.Context) error `kong:"-" json:"-"`
}

// PipeFunc opens an in-memory connection. The server calls receive with its output, and closed when it ends.
type PipeFunc func(receive func([]byte), closed func()) Pipe

// Pipe is the client's end of an in-memory connection.
type Pipe = client.Link

func (o *Options) check() (population.Names, error) {
	names, err := population.Names{Domain: o.Domain, SharedPassword: o.SharedPassword}.Normalise()
	switch {
	case err != nil:
		return names, err
	case o.Users < 1 || o.First < 1 || o.Users > 100_000_000 || o.First > 899_999_999:
		return names, errors.New("--users must be from 1 to 100,000,000, and --first from 1 to 899,999,999")
	case !(min(o.Rate, o.ChangeRate, o.PingRate, o.FloodRate) >= 0.01):
		return names, errors.New("every rate must be at least 0.01 a second")
	case o.Duration <= 0 || o.Timeout <= 0 || o.Settle < 0:
		return names, errors.New("--duration and --timeout must be above zero, and --settle not below")
	case o.LargeStanza != 0 && (o.LargeStanza < minLargeStanza || o.LargeStanza > maxLargeStanza):
		return names, fmt.Errorf("--large-stanza must be 0, or from %d to %d", minLargeStanza, maxLargeStanza)
	case o.Phone && slices.Contains(o.Phases, "soak"):
		return names, errors.New("the soak mixes kinds of connection, so it cannot run with --phone")
	case len(o.Servers) == 0 && o.Pipe == nil:
		return names, errors.New("no --server is given")
	case (o.LiveHeap || o.Profiles != "" || slices.Contains(o.Phases, "soak")) && (o.Admin == "" || o.AdminTokenFile == ""):
		return names, errors.New("the soak, --live-heap and --profiles need --admin and --admin-token-file")
	case slices.Contains(o.Phases, "soak") && len(o.Phases) > 1:
		return names, errors.New("the soak mixes kinds of connection, so it cannot run with another phase")
	}
	for _, phase := range o.Phases {
		if phases[phase] == nil {
			return names, fmt.Errorf("no phase is called %q: choose among %s", phase, strings.Join(phaseNames, ", "))
		}
	}
	for _, server := range o.Servers {
		if _, _, err := net.SplitHostPort(server); err != nil {
			return names, fmt.Errorf("--server must be HOST:PORT: %w", err)
		}
	}
	return names, nil
}

// Defaults returns the options of `xmppd bench` without flags.
func Defaults() Options {
	var o Options
	if _, err := kong.Must(&o).Parse(nil); err != nil {
		panic(err) // a mistake in the tags
	}
	return o
}
