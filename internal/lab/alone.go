package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"xmppd/internal/load/bench"
)

// report runs the driver against xmppd, and prints and saves the result.
func (r *rig) report(ctx context.Context, name string, edit func(*bench.Options)) error {
	result, err := r.benchXmppd(ctx, edit)
	if result == nil {
		return err
	}
	fmt.Print(result)
	return errors.Join(err, save(r, name, result))
}

type benchCmd struct {
	rig
	Phases   []string      `default:"memory,steady,storm,ping" help:"As for xmppd bench."`
	Rate     float64       `default:"1000" help:"Logins a second."`
	Duration time.Duration `default:"5s" help:"The length of a timed phase."`
	TLS      string        `name:"tls" default:"off" enum:"off,x25519,mlkem" help:"off, x25519 or mlkem."`

	Phone       bool `help:"Play the phone workload."`
	LargeStanza int  `default:"16000" help:"The size of each phone's large stanza; 0 for none."`
	LiveHeap    bool `help:"Also report the live heap."`
}

func (cmd *benchCmd) Run(ctx context.Context) error {
	return cmd.report(ctx, "bench", func(o *bench.Options) {
		o.Phases, o.Rate, o.Duration, o.TLS = cmd.Phases, cmd.Rate, cmd.Duration, cmd.TLS
		o.Phone, o.LargeStanza, o.LiveHeap = cmd.Phone, cmd.LargeStanza, cmd.LiveHeap
	})
}

type floodCmd struct {
	rig
	Online   int           `default:"10000" help:"Users online, out of --users. The flood tries the accounts after theirs."`
	Rate     float64       `default:"2000" help:"Connections a second."`
	Duration time.Duration `default:"10s" help:"The length of the flood."`
}

func (cmd *floodCmd) Run(ctx context.Context) error {
	return cmd.report(ctx, "flood", func(o *bench.Options) {
		o.Phases, o.Users, o.FloodRate, o.Duration = []string{"flood"}, min(cmd.Online, cmd.Users), cmd.Rate, cmd.Duration
	})
}

type reconnectCmd struct {
	rig
	TLS string `name:"tls" default:"off" enum:"off,x25519,mlkem" help:"off, x25519 or mlkem."`
}

func (cmd *reconnectCmd) Run(ctx context.Context) error {
	return cmd.report(ctx, "reconnect", func(o *bench.Options) { o.Phases, o.TLS = []string{"reconnect"}, cmd.TLS })
}

type soakCmd struct {
	rig
	Duration time.Duration `default:"30m" help:"The length of the churn."`
	Rate     float64       `default:"300" help:"Actions a second."`
}

func (cmd *soakCmd) Run(ctx context.Context) error {
	return cmd.report(ctx, "soak", func(o *bench.Options) {
		o.Phases, o.Duration, o.ChangeRate, o.TLS, o.StreamManagement = []string{"soak"}, cmd.Duration, cmd.Rate, "x25519", true
		o.RestartDatabase = cmd.restartDatabase
	})
}

type memoryCmd struct {
	rig
	Kinds []string `default:"tcp,websocket,xep-0198" enum:"tcp,x25519,mlkem,websocket,xep-0198" help:"The kinds of connection: tcp, x25519, mlkem, websocket or xep-0198 (with XEP-0352)."`
}

func (cmd *memoryCmd) Run(ctx context.Context) error {
	results := map[string]*bench.Result{}
	table := fmt.Sprintf("| Connection | RSS per user | Live heap per user, beyond %s | CPU per cold login |\n|---|---|---|---|\n", cmd.Kinds[0])
	for _, kind := range cmd.Kinds {
		result, err := cmd.benchXmppd(ctx, func(o *bench.Options) {
			o.Phases, o.WebSocket, o.StreamManagement = []string{"memory"}, kind == "websocket", kind == "xep-0198"
			if o.LiveHeap = true; kind == "x25519" || kind == "mlkem" {
				o.TLS = kind
			}
		})
		if err != nil {
			return fmt.Errorf("%s: %w", kind, err)
		}
		results[kind] = result
		beyond := float64(result.Memory.HeapBytes-results[cmd.Kinds[0]].Memory.HeapBytes) / float64(cmd.Users)
		table += fmt.Sprintf("| %s | %s B | %+.0f B | %s µs |\n", kind, figure(result.Memory.BytesPerUser), beyond, figure(result.Login.CPUMicros))
	}
	fmt.Print(table)
	return save(&cmd.rig, "memory", results)
}
