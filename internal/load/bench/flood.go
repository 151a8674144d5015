package bench

import (
	"bytes"
	"context"
	"errors"
	"os"
	"regexp"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	floodConnections = 4000 // at once
	floodPatience    = 2 * time.Second
	healthRate       = 100 // requests a second
)

// flood measures presence and health checks while strangers connect and log in.
func (f *fleet) flood(ctx context.Context, r *Result) error {
	if f.WebSocket {
		return errors.New("the flood works over TCP only")
	}
	flood := &Flood{Outcomes: map[string]int{}}
	var mu sync.Mutex
	var health histogram
	group, running := errgroup.WithContext(ctx)
	start := time.Now()
	group.Go(func() error {
		flooding, stop := context.WithTimeout(running, f.Duration)
		defer stop()
		_ = paceJobs(flooding, int(f.FloodRate*f.Duration.Seconds()), f.FloodRate, floodConnections, func(_ context.Context, k int) error {
			outcome := f.intrude(running, k)
			mu.Lock()
			defer mu.Unlock()
			flood.Outcomes[outcome]++
			flood.Connections++
			return nil
		}) // its only error is that the time is up
		return nil
	})
	if f.Admin != "" {
		group.Go(func() error {
			return paceJobs(running, int(healthRate*f.Duration.Seconds()), healthRate, healthRate, func(ctx context.Context, _ int) error {
				start := time.Now()
				_, err := get(ctx, f.Admin, "/healthz", "")
				health.add(time.Since(start))
				return err
			})
		})
	}
	group.Go(func() error {
		rate := min(f.ChangeRate, float64(f.Users)/f.Duration.Seconds()) // so that the changes last as long as the flood
		presence, err := f.change(running, int(rate*f.Duration.Seconds()), rate)
		if err == nil {
			flood.Presence = presence.Latency
		}
		return err
	})
	if err := group.Wait(); err != nil {
		return err
	}
	flood.Seconds, flood.Health = min(time.Since(start), f.Duration).Seconds(), health.latency()
	r.Flood = flood
	return nil
}

var floodAnswer = regexp.MustCompile(`<(success|proceed)|<(?:failure|stream:error)[^>]*>\s*<([a-z-]+)`)

// intrude makes the flood's kth connection, and says how it ended. Half open a stream and fall silent. The rest try
// PLAIN, which makes the server derive a key, on the accounts that follow the fleet's: half of them with a wrong password.
func (f *fleet) intrude(ctx context.Context, k int) (outcome string) {
	i := f.First + f.Users + k/4%max(1, f.Users/2)
	s, err := f.dial(ctx, k, false)
	if err != nil {
		return "not connected"
	}
	defer s.Close()
	_ = s.raw.SetDeadline(time.Now().Add(floodPatience)) // cannot fail on an open socket
	password := f.names.Password(i)
	if k%4 == 3 {
		password += "-wrong"
	}
	auth := "<auth xmlns='" + nsSASL + "' mechanism='PLAIN'>" + encode("\x00"+f.names.User(i)+"\x00"+password) + "</auth>"
	s.Write([]byte(f.header()))
	outcome = "closed"
	var input []byte
	err = s.read(func(data []byte) {
		input = append(input[max(0, len(input)-1000):], data...)
		answer := floodAnswer.FindSubmatch(input)
		switch {
		case answer != nil && string(answer[1]) == "proceed" && s.tls != nil:
			input = nil
			s.startTLS()
			s.Write([]byte(f.header()))
		case answer != nil:
			outcome = string(answer[1]) + string(answer[2])
			s.Close()
		case !bytes.HasSuffix(input, []byte("</stream:features>")) || k%4 < 2:
		case s.tls != nil:
			s.Write([]byte("<starttls xmlns='" + nsTLS + "'/>"))
		default:
			s.Write([]byte(auth))
		}
	})
	switch {
	case !errors.Is(err, os.ErrDeadlineExceeded):
		return outcome
	case k%4 < 2:
		return "silent"
	default:
		return "gave up"
	}
}
