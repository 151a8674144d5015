package bench_test

import (
	"io"
	"math"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"xmppd/internal/load/bench"
	"xmppd/internal/xmpptest"
	"xmppd/tsung"
)

// serve starts a server with accounts that all know each other, and returns the options of a quick run with all of them.
func serve(t *testing.T, accounts int) (*xmpptest.Server, bench.Options) {
	t.Helper()
	t.Parallel()
	o, dir := bench.Defaults(), t.TempDir()
	o.Users, o.SharedPassword, o.Settle, o.Duration = accounts, "secret", 0, 200*time.Millisecond
	seed := tsung.SeedOptions{DataDir: dir, Domain: o.Domain, Users: accounts, Contacts: accounts - 1, SharedPassword: o.SharedPassword}
	if _, err := tsung.Seed(t.Context(), seed); err != nil {
		t.Fatal(err)
	}
	srv := xmpptest.Start(t, xmpptest.DataDir(dir))
	o.Servers, o.Admin, o.AdminTokenFile = []string{srv.Addr()}, srv.AdminAddr(), srv.Settings.AdminTokenPath()
	return srv, o
}

func TestEveryPresenceIsCounted(t *testing.T) {
	for name, edit := range map[string]func(*xmpptest.Server, *bench.Options){
		"TCP":       func(*xmpptest.Server, *bench.Options) {},
		"X25519":    func(_ *xmpptest.Server, o *bench.Options) { o.TLS = "x25519" },
		"ML-KEM":    func(_ *xmpptest.Server, o *bench.Options) { o.TLS = "mlkem" },
		"XEP-0198":  func(_ *xmpptest.Server, o *bench.Options) { o.StreamManagement = true },
		"WebSocket": func(s *xmpptest.Server, o *bench.Options) { o.WebSocket, o.Servers = true, []string{s.WebSocketAddr()} },
	} {
		t.Run(name, func(t *testing.T) {
			srv, o := serve(t, 12)
			o.Users, o.Phases = 10, append(o.Phases, "reconnect")
			edit(srv, &o)
			r, err := bench.Run(t.Context(), o)
			if err != nil {
				t.Fatal(err)
			}
			if r.Views != 90 || r.Steady.Latency.Count != 90 || r.Storm.Latency.Count != 90 || r.Ping.Count != 10 || r.Reconnect.Count != 10 {
				t.Errorf("ten users with nine contacts online gave %d views and\n%v", r.Views, r)
			}
			if r.Memory == nil || r.Login.CPUMicros <= 0 || r.Reconnect.CacheHits == 0 {
				t.Errorf("the server was not watched:\n%v", r)
			}
			if logins := srv.Metrics().Logins.Values()["success"]; logins < 20 {
				t.Errorf("the server counted %d logins", logins)
			}
		})
	}
}

// lossyProxy stands before a server, and leaves out the first stanza of its output that matches.
func lossyProxy(t *testing.T, server string, lose *regexp.Regexp) (addr string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	var lost atomic.Bool
	relay := func(client net.Conn) {
		defer client.Close()
		upstream, err := net.Dial("tcp", server)
		if err != nil {
			return
		}
		go func() {
			_, _ = io.Copy(upstream, client)
			upstream.Close()
		}()
		for buffer := make([]byte, 64<<10); err == nil; {
			var n int
			n, err = upstream.Read(buffer) // whole stanzas, as they are few and small
			data := buffer[:n]
			if at := lose.FindIndex(data); at != nil && !lost.Swap(true) {
				data = append(data[:at[0]], data[at[1]:]...)
			}
			_, _ = client.Write(data)
		}
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go relay(client)
		}
	}()
	return listener.Addr().String()
}

func TestOneMissingPresenceFailsTheRun(t *testing.T) {
	const toUser2 = `(from=.user1@[^>]*to=.user2@|to=.user2@[^>]*from=.user1@)`
	for sequence, want := range map[string]string{
		"1": "login: 1 presences are missing or wrong; for one, user2 sees user1 as unavailable, not presence 1",
		"2": "storm: 12 presences were due, but 11 arrived",
	} {
		t.Run("presence "+sequence, func(t *testing.T) {
			srv, o := serve(t, 4)
			lose := regexp.MustCompile(`<presence [^>]*` + toUser2 + `[^>]*><show>chat</show><status>` + sequence + ` .*?</presence>`)
			o.Servers, o.Phases, o.Timeout = []string{lossyProxy(t, srv.Addr(), lose)}, []string{"storm"}, 8*time.Second
			if _, err := bench.Run(t.Context(), o); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %s", err, want)
			}
		})
	}
}

func TestWrongPasswordFailsTheRun(t *testing.T) {
	_, o := serve(t, 2)
	o.SharedPassword = "other"
	if _, err := bench.Run(t.Context(), o); err == nil || !strings.Contains(err.Error(), "not-authorized") {
		t.Errorf("got %v", err)
	}
}

func TestFlood(t *testing.T) {
	_, o := serve(t, 15)
	o.Users, o.Phases, o.FloodRate, o.Duration = 10, []string{"flood"}, 16, time.Second
	r, err := bench.Run(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	if f := r.Flood; f.Outcomes["silent"] == 0 || f.Presence.Count != 90 || f.Health.Count != 100 {
		t.Errorf("got %+v", f)
	}
}

func TestProfilesOfEachPhase(t *testing.T) {
	_, o := serve(t, 2)
	o.Phases, o.Profiles, o.LiveHeap = []string{"memory", "storm", "storm"}, t.TempDir(), true
	r, err := bench.Run(t.Context(), o)
	if err != nil || r.Memory.HeapBytes == 0 {
		t.Fatal(r, err)
	}
	for _, name := range []string{"login.cpu", "memory.heap", "storm.cpu", "storm2.cpu"} {
		if data, err := os.ReadFile(filepath.Join(o.Profiles, name+".prof")); !strings.HasPrefix(string(data), "\x1f\x8b") {
			t.Errorf("%s is no profile: %v", name, err)
		}
	}
}

func TestScaleInMemory(t *testing.T) {
	srv, o := serve(t, 30)
	o.Users, o.Rate = 20, math.MaxFloat64
	o.Pipe = func(receive func([]byte), closed func()) bench.Pipe { return srv.Pipe(receive, closed) }
	s, err := bench.RunScale(t.Context(), o, 30)
	if err != nil {
		t.Fatal(err)
	}
	logins := srv.Metrics().Logins.Values()["success"]
	if s.Storm.Count != 20*19 || s.Collecting.Collections == 0 || logins != int64(20+s.Collecting.Logins+s.Workload.Logins) {
		t.Errorf("the server counted %d logins in %+v", logins, *s)
	}
}
