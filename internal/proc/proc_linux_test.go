package proc

import (
	"net"
	"os"
	"slices"
	"testing"
)

func TestFindsAndMeasuresAListener(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	addr := listener.Addr().String()
	if pids := Listening(t.Context(), addr, addr); !slices.Equal(pids, []int{os.Getpid()}) {
		t.Errorf("found %v, want this process", pids)
	}
	listener.Close()
	if pids := Listening(t.Context(), addr); pids != nil {
		t.Errorf("found %v behind a closed port", pids)
	}
	if usage, err := Read(os.Getpid()); err != nil || usage.RSS < 1<<20 || usage.CPU <= 0 {
		t.Errorf("Read = %+v, %v", usage, err)
	}
}
