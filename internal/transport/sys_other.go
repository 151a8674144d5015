//go:build !linux

package transport

import (
	"runtime"
	"time"

	"github.com/panjf2000/gnet/v2/pkg/netpoll"
	"golang.org/x/sys/unix"
)

func tuneListener(int) error { return nil }

func tuneAccepted(fd int, ackTimeout time.Duration) {
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1)
	if runtime.GOOS == "darwin" {
		const retransmitDropTime = 0x80 // TCP_RXT_CONNDROPTIME, in seconds
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, retransmitDropTime, max(1, int(ackTimeout.Seconds())))
	}
}

// delivery is left to the kernel, which fails the socket.
func delivery(int) Delivery { return Delivery{} }

// watch mutes a socket by making it edge-triggered. kqueue keeps a filter's first mode, and the poller cannot delete
// one, so the descriptor is replaced with a copy of itself, which drops its filters.
func watch(poller *netpoll.Poller, socket *netpoll.PollAttachment, muted, writing bool) error {
	spare, err := unix.Dup(socket.FD)
	if err != nil {
		return err
	}
	defer unix.Close(spare)
	if err = unix.Dup2(spare, socket.FD); err != nil {
		return err
	}
	unix.CloseOnExec(socket.FD)
	if writing {
		return poller.AddReadWrite(socket, muted)
	}
	return poller.AddRead(socket, muted)
}

func socketRead(fd int, p []byte) (int, error) {
	n, err := unix.Read(fd, p)
	return max(n, 0), err
}

func socketWrite(fd int, p []byte) (int, error) {
	n, err := unix.Write(fd, p)
	return max(n, 0), err
}

func newBell() (*bell, error) {
	var fds [2]int
	if err := unix.Pipe(fds[:]); err != nil {
		return nil, err
	}
	b := &bell{heard: fds[0], pulled: fds[1]}
	for _, fd := range fds {
		unix.CloseOnExec(fd)
		if err := unix.SetNonblock(fd, true); err != nil {
			b.close()
			return nil, err
		}
	}
	return b, nil
}

func (b *bell) strike() { _, _ = unix.Write(b.pulled, []byte{0}) }

func (b *bell) answer() {
	var strokes [16]byte
	_, _ = unix.Read(b.heard, strokes[:])
}
