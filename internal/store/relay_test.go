package store

import (
	"io"
	"net"
	"testing"
)

// relay stands before a server, and lets meddle delay, read or edit what passes. It returns its address.
func relay(t *testing.T, target string, meddle func([]byte)) string {
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { l.Close() })
	go func() {
		for {
			client, err := l.Accept()
			if err != nil {
				return
			}
			server, err := net.Dial("tcp", target)
			if err != nil {
				client.Close()
				continue
			}
			for from, to := range map[net.Conn]net.Conn{client: server, server: client} {
				go func() {
					defer to.Close()
					_, _ = io.Copy(meddler{to, meddle}, from)
				}()
			}
		}
	}()
	return l.Addr().String()
}

type meddler struct {
	io.Writer
	meddle func([]byte)
}

func (m meddler) Write(p []byte) (int, error) {
	m.meddle(p)
	return m.Writer.Write(p)
}
