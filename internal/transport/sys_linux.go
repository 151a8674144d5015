package transport

import (
	"time"
	"unsafe"

	"github.com/panjf2000/gnet/v2/pkg/netpoll"
	"golang.org/x/sys/unix"
)

// notSentLimit bounds the unsent bytes in a socket. Beyond it output waits in the handler, where presence can be merged,
// instead of going stale in megabytes of kernel memory.
const notSentLimit = 128 << 10

// tuneListener sets the options that accepted sockets inherit, which saves two system calls for each.
func tuneListener(fd int) error {
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, notSentLimit) // an emulated kernel may lack it
	return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1)
}

func tuneAccepted(int, time.Duration) {}

// deadProbes is how many window probes must go unanswered. One may be on its way, long after the last.
const deadProbes = 3

// delivery asks the kernel, rather than leaving it to TCP_USER_TIMEOUT. That can go on counting from a full
// window that has long since opened, and so resets a live reader the second time that it pauses.
func delivery(fd int) (d Delivery) {
	info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
	if err != nil {
		return d
	}
	d.Acknowledged = uint32(info.Bytes_acked)
	d.Waiting, _ = unix.IoctlGetInt(fd, unix.SIOCOUTQ)
	if info.Unacked > 0 || info.Probes >= deadProbes {
		d.Silence = time.Duration(info.Last_ack_recv) * time.Millisecond
	}
	return d
}

// watch mutes a socket by making it edge-triggered, since the poller cannot watch for errors alone.
func watch(poller *netpoll.Poller, socket *netpoll.PollAttachment, muted, writing bool) error {
	if writing {
		return poller.ModReadWrite(socket, muted)
	}
	return poller.ModRead(socket, muted)
}

// The calls below never block, so they are made raw: told of each one, the runtime would hand the loop's processor to
// another thread in the middle of a fan-out.

func socketRead(fd int, p []byte) (int, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), 0, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

func socketWrite(fd int, p []byte) (int, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), unix.MSG_NOSIGNAL, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

func newBell() (*bell, error) {
	fd, err := unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC)
	return &bell{heard: fd, pulled: fd}, err
}

func (b *bell) strike() {
	one := uint64(1)
	_, _, _ = unix.RawSyscall(unix.SYS_WRITE, uintptr(b.pulled), uintptr(unsafe.Pointer(&one)), unsafe.Sizeof(one))
}

// answer has nothing to read: an edge-triggered eventfd reports every write, and its counter has 64 bits.
func (b *bell) answer() {}
