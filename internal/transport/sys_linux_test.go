package transport

import (
	"testing"

	"golang.org/x/sys/unix"
)

func TestAcceptedSocketsInheritTheirOptions(t *testing.T) {
	r := start(t)
	_, h := r.connect(r.listen(TCP))
	for option, want := range map[int]int{unix.TCP_NODELAY: 1, unix.TCP_USER_TIMEOUT: 0, unix.TCP_NOTSENT_LOWAT: notSentLimit} {
		got, err := unix.GetsockoptInt(int(h.conn.fd), unix.IPPROTO_TCP, option)
		must(t, err)
		equal(t, "option", got, want)
	}
}
