package main

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"xmppd/internal/load/client"
	"xmppd/internal/load/population"
)

const (
	// Logins go in step, a window at a time: the emulator runs one piece of code many times far faster than many once.
	window    = 1024
	pause     = 50 * time.Millisecond // the server's turn
	pingEvery = 1000
)

// load is the clients' side, on one goroutine. A user who is online costs it nothing but the descriptor: the client is
// let go after the login, unless it is of the sample.
type load struct {
	clients         *client.Group
	epoll           int
	started, online int
	sockets         int                      // ever opened
	shed            []int                    // users whom the server asked to try again
	waiting         map[int32]*client.Client // for the server, by descriptor
	sampled         map[int32]*client.Client // one user in every thousand, from the first on
	output          map[int32][]byte         // held until every client that waits has some
	err             error                    // the first that a client ended with
	events          []unix.EpollEvent
	buf             []byte
}

func newLoad(names population.Names) (*load, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	l := &load{
		epoll: epoll, waiting: map[int32]*client.Client{}, sampled: map[int32]*client.Client{}, output: map[int32][]byte{},
		events: make([]unix.EpollEvent, window), buf: make([]byte, 64<<10),
	}
	l.clients = &client.Group{Names: names, Kind: client.Bare, Lost: l.fail}
	return l, err
}

func (l *load) fail(user int, err error) {
	if l.err == nil && err != nil {
		l.err = fmt.Errorf("user %d: %w", user, err)
	}
}

// logIn goes on until that many users are online, or for about the given time.
func (l *load) logIn(users int, atMost time.Duration) error {
	for end := time.Now().Add(atMost); l.online < users && time.Now().Before(end); {
		for (l.started < users || len(l.shed) > 0) && len(l.waiting) < window {
			user := l.next()
			if err := l.start(user); err != nil {
				return fmt.Errorf("connecting user %d: %w", user, err)
			}
		}
		if err := l.settle(); err != nil {
			return err
		}
	}
	return nil
}

func (l *load) next() (user int) {
	if len(l.shed) > 0 {
		user, l.shed = l.shed[0], l.shed[1:]
		return user
	}
	l.started++
	return l.started
}

func (l *load) start(user int) error {
	fd, err := l.connect()
	if err != nil {
		return err
	}
	c := l.clients.New(user, false)
	l.waiting[fd] = c
	c.Start(socket{l, fd}, func(err error) { l.logInOver(fd, err) })
	return l.flush(fd)
}

// logInOver takes the outcome of a login.
func (l *load) logInOver(fd int32, err error) {
	c := l.waiting[fd]
	delete(l.waiting, fd)
	switch {
	case client.Busy(err): // an emulated server falls behind at times
		l.shed = append(l.shed, c.Number())
	case err != nil:
		l.fail(c.Number(), err)
	default:
		if l.online++; c.Number()%pingEvery == 1 {
			l.sampled[fd] = c
		}
	}
}

// pingSample has each user of the sample ping the server.
func (l *load) pingSample() error {
	for fd, c := range l.sampled {
		l.waiting[fd] = c
		c.Ping(func(err error) {
			delete(l.waiting, fd)
			l.fail(c.Number(), err)
		})
		if err := l.flush(fd); err != nil {
			return err
		}
	}
	return l.settle()
}

// settle goes on until no client waits.
func (l *load) settle() error {
	for end := time.Now().Add(10 * time.Minute); len(l.waiting) > 0; {
		if time.Now().After(end) {
			return fmt.Errorf("%d clients got no answer", len(l.waiting))
		}
		time.Sleep(pause)
		if err := l.poll(); err != nil {
			return err
		}
		if len(l.output) < len(l.waiting) {
			continue
		}
		for fd := range l.output {
			if err := l.flush(fd); err != nil {
				return err
			}
		}
	}
	return nil
}
