package store

import (
	"context"
	"io"
	"net"
	"testing"
	"time"
)

func TestPlaceIsKeptUntilTheServerClosesOrIsGivenUp(t *testing.T) {
	server := must(net.Listen("tcp", "127.0.0.1:0"))
	defer server.Close()
	era, giveUp := context.WithCancel(t.Context())
	one := places{make(chan struct{}, 1), func() context.Context { return era }}
	dial := func(within time.Duration) (net.Conn, error) {
		ctx, cancel := context.WithTimeout(t.Context(), within)
		defer cancel()
		return one.dial(ctx, "tcp", server.Addr().String())
	}
	for _, free := range []func(theirs net.Conn){func(theirs net.Conn) { theirs.Close() }, func(net.Conn) { giveUp() }} {
		ours, theirs := must(dial(time.Minute)), must(server.Accept())
		defer theirs.Close()
		read := make(chan error)
		go func() { read <- errOf(ours.Read(make([]byte, 1))) }()
		check(t, ours.Close())
		equal(t, <-read != nil, true)
		is(t, errOf(theirs.Read(make([]byte, 1))), io.EOF)
		says(t, errOf(dial(50*time.Millisecond)), "still busy")
		free(theirs)
	}
	check(t, must(dial(time.Minute)).Close())
}
