package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"xmppd/internal/load/client"
	"xmppd/internal/proc"
)

// chatsInFlight bounds how far the driver runs ahead of a server that cannot keep up with the rate.
const chatsInFlight = 1000

// Chats is the cost of one-to-one messages, and their times from one client's write to the other's read.
type Chats struct {
	Cost
	DatabaseMicros float64 `json:"database_cpu_us_each"` // a part of CPUMicros
}

// Rate is the messages a second that were delivered and acknowledged.
func (c *Chats) Rate() float64 { return float64(c.Count) / c.Seconds }

// listener is the client.Listener of a run.
type listener struct {
	f     *fleet
	times histogram
	heard atomic.Int64
	page  chan []byte
}

func (l *listener) Heard(sent time.Duration) {
	l.times.add(l.f.Now() - sent)
	l.heard.Add(1)
}

func (l *listener) Recalled(body []byte) {
	select {
	case l.page <- body:
	default:
		l.f.fail(errors.New("the server sent more of an archive than was asked for"))
	}
}

// converse logs the users in with XEP-0198, and runs script.
func converse(ctx context.Context, o Options, script func(context.Context, *fleet, *listener) error) error {
	o.StreamManagement = true
	if err := o.checkFileLimit(); err != nil {
		return err
	}
	return play(ctx, o, o.Users, func(ctx context.Context, f *fleet) error {
		l := &listener{f: f, page: make(chan []byte, PageSize+1)}
		f.clients.Listener = l
		if err := f.logIn(ctx, new(Result)); err != nil {
			return fmt.Errorf("login: %w", err)
		}
		if err := script(ctx, f, l); err != nil {
			return err
		}
		return f.logOutAll(ctx)
	})
}

// Chat has users write to their contacts for o.Duration, at this rate or as fast as the server delivers. It fails unless
// each message arrives and is acknowledged. The CPU of the process database counts with the server's.
func Chat(ctx context.Context, o Options, rate float64, database int) (chats *Chats, err error) {
	o.PIDs = append(slices.Clone(o.PIDs), database)
	err = converse(ctx, o, func(ctx context.Context, f *fleet, l *listener) error {
		before, err := proc.Read(database)
		if err != nil {
			return err
		}
		var sent int
		elapsed, cpu, err := f.cost(ctx, func() (err error) {
			sent, err = f.chat(ctx, l, rate)
			return err
		})
		if err != nil {
			return err
		}
		after, err := proc.Read(database)
		chats = &Chats{*newCost(sent, elapsed, cpu, l.times.latency()), (after.CPU - before.CPU).Seconds() * 1e6 / float64(sent)}
		return err
	})
	return chats, err
}

func (f *fleet) chat(ctx context.Context, l *listener, rate float64) (sent int, err error) {
	type pair struct {
		from *client.Client
		to   int
	}
	var pairs []pair
	for c := range f.online() {
		for contact := range c.Contacts() {
			pairs = append(pairs, pair{c, contact})
		}
	}
	if pairs == nil {
		return 0, errors.New("these users have no contacts among them to write to: seed them with --contacts")
	}
	random := rand.New(rand.NewPCG(1, 1))
	sending, stop := context.WithTimeout(ctx, f.Duration)
	defer stop()
	_ = pace(sending, max(1, int(rate*f.Duration.Seconds())), rate, func(int) { // running out of time is no failure
		for sent-int(l.heard.Load()) >= chatsInFlight {
			if sleep(sending, time.Millisecond) != nil {
				return
			}
		}
		p := pairs[random.IntN(len(pairs))]
		p.from.SendChat(p.to)
		sent++
	})
	return sent, poll(ctx, f.Timeout, 2*time.Millisecond, func() error {
		if heard := int(l.heard.Load()); heard != sent || sent == 0 {
			return fmt.Errorf("%d messages were sent, but %d arrived within %v", sent, heard, f.Timeout)
		}
		for c := range f.online() {
			if c.AwaitsAck() {
				return fmt.Errorf("the messages of %s were not acknowledged within %v", f.names.JID(c.Number()), f.Timeout)
			}
		}
		return nil
	})
}

// PageSize is the number of messages that LastPages asks for.
const PageSize = 50

// LastPages times each user's request for the last page of their archive, in turns. The page must be full, and end
// with the body newest.
func LastPages(ctx context.Context, o Options, turns int, newest string) (times []Latency, err error) {
	err = converse(ctx, o, func(ctx context.Context, f *fleet, l *listener) error {
		each := make([]histogram, f.Users)
		for range turns {
			for c := range f.online() {
				start := time.Now()
				c.AskForLastPage(PageSize)
				if err := l.awaitPage(ctx, newest); err != nil {
					return fmt.Errorf("%s: %w", f.names.JID(c.Number()), err)
				}
				each[c.Number()-f.First].add(time.Since(start))
			}
		}
		for i := range each {
			times = append(times, each[i].latency())
		}
		return nil
	})
	return times, err
}

func (l *listener) awaitPage(ctx context.Context, newest string) error {
	ctx, cancel := context.WithTimeoutCause(ctx, l.f.Timeout, errors.New("the last page did not come"))
	defer cancel()
	var last []byte
	for n := 0; ; n++ {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case body := <-l.page:
			if body != nil {
				last = body
			} else if n != PageSize || string(last) != newest {
				return fmt.Errorf("the last page has %d messages, and ends with %.40q", n, last)
			} else {
				return nil
			}
		}
	}
}
