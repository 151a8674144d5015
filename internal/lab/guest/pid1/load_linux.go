package main

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"xmppd/internal/load/population"
)

const (
	// Logins go in step, a window at a time: the emulator runs one piece of code many times far faster than many once.
	window         = 1024
	pause          = 50 * time.Millisecond // the server's turn
	firstPort      = 10_000
	portsPerSource = 50_000
	pingEvery      = 1000
)

// load is the clients' side, on one goroutine. A user who is online costs it nothing but the descriptor.
type load struct {
	login           login
	epoll           int
	started, online int
	sockets         int                 // ever opened
	shed            []int               // users whom the server asked to try again
	waiting         map[int32]*exchange // by descriptor
	replies         map[int32]string    // held until every client has one
	sampled         []int32
	events          []unix.EpollEvent
	buf             []byte
}

func newLoad(names population.Names) (*load, error) {
	login, err := newLogin(names)
	if err != nil {
		return nil, err
	}
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	return &load{login: login, epoll: epoll, waiting: map[int32]*exchange{}, replies: map[int32]string{},
		events: make([]unix.EpollEvent, window), buf: make([]byte, 64<<10)}, err
}

// logIn goes on until that many users are online, or for about the given time.
func (l *load) logIn(users int, atMost time.Duration) error {
	for end := time.Now().Add(atMost); l.online < users && time.Now().Before(end); {
		for (l.started < users || len(l.shed) > 0) && len(l.waiting) < window {
			user := l.next()
			if err := l.connect(user); err != nil {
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

// pingSample has one user in every thousand, from the first on, ping the server.
func (l *load) pingSample() error {
	for _, fd := range l.sampled {
		l.waiting[fd] = &exchange{until: pong}
		if err := send(fd, ping); err != nil {
			return err
		}
	}
	return l.settle()
}

// settle carries every exchange to its end.
func (l *load) settle() error {
	for end := time.Now().Add(10 * time.Minute); len(l.waiting) > 0; {
		if time.Now().After(end) {
			return fmt.Errorf("%d clients got no answer", len(l.waiting))
		}
		time.Sleep(pause)
		if err := l.poll(); err != nil {
			return err
		}
		if len(l.replies) < len(l.waiting) {
			continue
		}
		for fd, reply := range l.replies {
			if err := send(fd, reply); err != nil {
				return err
			}
		}
		clear(l.replies)
	}
	return nil
}

// connect names its own source port, which spares the kernel a search. The socket blocks: on loopback, with a window
// below the server's backlog, the handshake is over when the call returns.
func (l *load) connect(user int) error {
	source, port := l.sockets/portsPerSource, firstPort+l.sockets%portsPerSource
	l.sockets++
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	if err := unix.Bind(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 1, byte(source >> 8), byte(source)}, Port: port}); err != nil {
		return err
	}
	if err := unix.Connect(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: clientPort}); err != nil {
		return err
	}
	if err := unix.EpollCtl(l.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)}); err != nil {
		return err
	}
	e, first := l.login.start(user)
	l.waiting[int32(fd)] = e
	return send(int32(fd), first)
}

func (l *load) poll() error {
	n, err := unix.EpollWait(l.epoll, l.events, 0)
	if errors.Is(err, unix.EINTR) {
		return nil
	}
	for i := 0; i < n && err == nil; i++ {
		err = l.read(l.events[i].Fd)
	}
	return err
}

func (l *load) read(fd int32) error {
	n, err := unix.Read(int(fd), l.buf)
	if err != nil {
		return fmt.Errorf("reading: %w", err)
	}
	e := l.waiting[fd]
	switch {
	case n == 0 && e != nil:
		return fmt.Errorf("the server closed a connection after sending %q", e.received)
	case n == 0:
		return errors.New("the server closed the connection of a user who was online")
	case e == nil:
		return nil // a contact's presence
	}
	if e.user != 0 && bytes.Contains(l.buf[:n], []byte("<resource-constraint")) { // an emulated server falls behind at times
		delete(l.waiting, fd)
		l.shed = append(l.shed, e.user)
		return unix.Close(int(fd))
	}
	reply, done, err := l.login.step(e, l.buf[:n])
	if done {
		delete(l.waiting, fd)
		if e.user != 0 {
			l.online++
		}
		if e.user%pingEvery == 1 {
			l.sampled = append(l.sampled, fd)
		}
	}
	if reply != "" {
		l.replies[fd] = reply
	}
	return err
}

func send(fd int32, text string) error {
	_, err := unix.Write(int(fd), []byte(text))
	return err
}
