package daemon

import (
	"fmt"
	"math/rand/v2"
	"net"
	"syscall"
)

// Port is a loopback TCP port that stays its holder's own, even while its server restarts. It is below those that the
// kernel hands to clients, and the UDP port of the same number is held to keep other tests and benchmarks off it.
type Port struct {
	Number int
	claim  net.PacketConn
}

// ClaimPort finds a free one.
func ClaimPort() (port Port, err error) {
	for range 1000 {
		port.Number = 16_000 + rand.IntN(16_000)
		if port.claim, err = net.ListenPacket("udp", port.Addr()); err != nil {
			continue
		}
		if err = tryBind(port.Number); err == nil {
			return port, nil
		}
		port.Release()
	}
	return Port{}, fmt.Errorf("no free port: %w", err)
}

// tryBind holds off forks, since its socket would linger in a child and keep the port.
func tryBind(port int) error {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	socket, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	if err != nil {
		return err
	}
	defer syscall.Close(socket)
	return syscall.Bind(socket, &syscall.SockaddrInet4{Port: port, Addr: [4]byte{127, 0, 0, 1}})
}

// Addr is the host and port.
func (p Port) Addr() string { return fmt.Sprint("127.0.0.1:", p.Number) }

// Release lets others have it.
func (p Port) Release() { p.claim.Close() }

// Listening is a Ready for a program that serves as soon as its ports are open.
func Listening(addrs ...string) func() error {
	return func() error {
		for _, addr := range addrs {
			conn, err := net.Dial("tcp", addr)
			if err != nil {
				return err
			}
			conn.Close()
		}
		return nil
	}
}
