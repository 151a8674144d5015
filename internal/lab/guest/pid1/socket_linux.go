package main

import (
	"cmp"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

const (
	firstPort      = 10_000
	portsPerSource = 50_000
)

// socket is a client's link: a descriptor, whose output waits in the load until it is flushed.
type socket struct {
	load *load
	fd   int32
}

func (s socket) Write(data []byte) { s.load.output[s.fd] = append(s.load.output[s.fd], data...) }

func (s socket) Close() {
	delete(s.load.output, s.fd)
	unix.Close(int(s.fd))
}

// connect names its own source port, which spares the kernel a search. The socket blocks: on loopback, with a window
// below the server's backlog, the handshake is over when the call returns.
func (l *load) connect() (int32, error) {
	source, port := l.sockets/portsPerSource, firstPort+l.sockets%portsPerSource
	l.sockets++
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	if err := unix.Bind(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 1, byte(source >> 8), byte(source)}, Port: port}); err != nil {
		return 0, err
	}
	if err := unix.Connect(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: clientPort}); err != nil {
		return 0, err
	}
	return int32(fd), unix.EpollCtl(l.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)})
}

func (l *load) flush(fd int32) error {
	_, err := unix.Write(int(fd), l.output[fd])
	delete(l.output, fd)
	return err
}

// poll reads each socket that has input, and does not wait for any.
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
	switch c := cmp.Or(l.waiting[fd], l.sampled[fd]); {
	case err != nil:
		return fmt.Errorf("reading: %w", err)
	case n == 0 && c != nil:
		return fmt.Errorf("the server closed the connection of user %d", c.Number())
	case n == 0:
		return errors.New("the server closed the connection of a user who was online")
	case c != nil: // or else it is a contact's presence
		c.Receive(l.buf[:n])
	}
	return l.err
}
