package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/procfs"

	"xmppd/internal/proc"
)

const (
	clientPort = 5222
	adminURL   = "http://127.0.0.1:5280"

	progressEvery = 30 * time.Second
)

type server struct {
	pid    int
	exited chan error
}

func startServer(deadline time.Time) (*server, error) {
	// An emulated processor needs longer for everything, and would spend all its time probing a million idle clients.
	cmd := xmppd("serve", "--data-dir", "/data", "--allow-plaintext", "--probe-after", "24h", "--loops", "1",
		"--login-timeout", "10m", "--sql-timeout", "10m", "--queue-timeout", "10m")
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	s := &server{pid: cmd.Process.Pid, exited: make(chan error, 1)}
	go func() { s.exited <- cmd.Wait() }()
	for {
		_, err := get("/readyz")
		if err == nil {
			return s, nil
		}
		if time.Now().After(deadline) {
			return nil, fmt.Errorf("the server did not become ready: %w", err)
		}
		select {
		case err := <-s.exited:
			return nil, errors.Join(errors.New("the server exited"), err)
		case <-time.After(200 * time.Millisecond):
		}
	}
}

func get(path string) (string, error) {
	response, err := (&http.Client{Timeout: time.Minute}).Get(adminURL + path)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return "", fmt.Errorf("GET %s: %s", path, response.Status)
	}
	body, err := io.ReadAll(response.Body)
	return string(body), err
}

func gauge(metrics, name string) (int, error) {
	_, rest, _ := strings.Cut(metrics, "\n"+name+" ")
	text, _, _ := strings.Cut(rest, "\n")
	value, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return 0, fmt.Errorf("/metrics has no %s", name)
	}
	return int(value), nil
}

// sample is what the server says of itself, and what the kernel says of it.
type sample struct {
	users, connections int
	proc.Usage
	slab int64 // all of the kernel's small objects, of which sockets are nearly all
}

func (s *server) sample() (sample, error) {
	metrics, err := get("/metrics")
	if err != nil {
		return sample{}, err
	}
	users, usersErr := gauge(metrics, "xmppd_users")
	connections, connectionsErr := gauge(metrics, "xmppd_connections")
	usage, usageErr := proc.Read(s.pid)
	fs, err := procfs.NewDefaultFS()
	if err != nil {
		return sample{}, err
	}
	memory, err := fs.Meminfo()
	if err != nil {
		return sample{}, err
	}
	return sample{users, connections, usage, int64(*memory.SlabBytes)}, errors.Join(usersErr, connectionsErr, usageErr)
}

// measure brings the users online, printing as it goes so that a run that is cut short still leaves a result.
func measure(s *server, l *load, users int, deadline time.Time) error {
	idle, err := s.sample()
	if err != nil {
		return err
	}
	start := time.Now()
	progress := func() (sample, error) {
		now, err := s.sample()
		if err == nil {
			n := int64(max(now.users, 1))
			fmt.Printf("%6.0f s: the server counts %d users on %d connections; RSS %d MiB, %d B a user; kernel %d B a socket; server CPU %.0f s; %d retries\n",
				time.Since(start).Seconds(), now.users, now.connections, now.RSS>>20, (now.RSS-idle.RSS)/n,
				(now.slab-idle.slab)/(2*n), (now.CPU - idle.CPU).Seconds(), l.sockets-l.started)
		}
		return now, err
	}
	for l.online < users && time.Now().Before(deadline) {
		err := l.logIn(users, min(progressEvery, time.Until(deadline)))
		if _, sampleErr := progress(); err != nil || sampleErr != nil {
			return errors.Join(err, sampleErr)
		}
	}
	// Also after a run that is out of time, so that the number reached is one of live sessions.
	if err := l.pingSample(); err != nil {
		return err
	}
	time.Sleep(5 * time.Second) // memory is read this long after the last login, as in the other benchmarks
	final, err := progress()
	switch {
	case err != nil:
		return err
	case final.users != l.online || final.connections != l.online:
		return fmt.Errorf("the server counts %d users on %d connections", final.users, final.connections)
	case l.online < users:
		return errors.New("the time ran out")
	}
	return nil
}
