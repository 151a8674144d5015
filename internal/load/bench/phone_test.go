package bench_test

import (
	"math"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"xmppd/internal/load/bench"
	"xmppd/internal/xmpptest"
)

func TestPhones(t *testing.T) {
	for name, test := range map[string]struct {
		edit        func(*bench.Options)
		keyExchange string
	}{
		"as designed":     {func(*bench.Options) {}, "X25519MLKEM768"},
		"no large stanza": {func(o *bench.Options) { o.LargeStanza = 0 }, "X25519MLKEM768"},
		"X25519":          {func(o *bench.Options) { o.TLS = "x25519" }, "X25519"},
	} {
		t.Run(name, func(t *testing.T) {
			srv, o := serve(t, 10)
			if err := bench.Publish(t.Context(), o); err != nil {
				t.Fatal(err)
			}
			o.Phone, o.Phases = true, []string{"memory", "storm"}
			test.edit(&o)
			r, err := bench.Run(t.Context(), o)
			if err != nil {
				t.Fatal(err)
			}
			// Each of ten gets the three items of itself and of nine contacts.
			if r.KeyExchange != test.keyExchange || r.LastItems != 300 || r.Storm.Count != 90 {
				t.Errorf("got\n%v", r)
			}
			metrics, err := bench.Scrape(t.Context(), srv.AdminAddr())
			if sent := metrics[`xmppd_stanzas_total{kind="message"}`]; err != nil || int(sent) != min(o.LargeStanza, 1)*10 {
				t.Errorf("the server got %v large stanzas: %v", sent, err)
			}
		})
	}
}

func TestOneMissingLastItemFailsTheRun(t *testing.T) {
	srv, o := serve(t, 2)
	if err := bench.Publish(t.Context(), o); err != nil {
		t.Fatal(err)
	}
	o.Phone, o.Phases, o.Timeout = true, nil, 5*time.Second
	o.Pipe = func(receive func([]byte), closed func()) bench.Pipe {
		return srv.Pipe(func(data []byte) {
			for text := range strings.SplitAfterSeq(string(data), "</message>") {
				if at := strings.LastIndex(text, "<message"); at >= 0 && strings.Contains(text[at:], "user2@") && strings.Contains(text, "Phone user 1<") {
					text = text[:at]
				}
				receive([]byte(text))
			}
		}, closed)
	}
	const want = "user2 never got the last item of http://jabber.org/protocol/nick from user1"
	if _, err := bench.Run(t.Context(), o); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %s", err, want)
	}
}

// inMemory plays 20 of 30 accounts through pipes, whose output passes through edit.
func inMemory(t *testing.T, edit func(output string, hangUp func()) string) (*xmpptest.Server, *bench.Scale, error) {
	srv, o := serve(t, 30)
	o.Users, o.Rate, o.StreamManagement = 20, math.MaxFloat64, true
	o.Pipe = func(receive func([]byte), closed func()) bench.Pipe {
		var pipe atomic.Value
		hangUp := func() { pipe.Load().(bench.Pipe).Close() }
		pipe.Store(srv.Pipe(func(data []byte) { receive([]byte(edit(string(data), hangUp))) }, closed))
		return pipe.Load().(bench.Pipe)
	}
	s, err := bench.RunScale(t.Context(), o, 30)
	return srv, s, err
}

func TestScaleWithInactiveSessions(t *testing.T) {
	_, s, err := inMemory(t, func(output string, _ func()) string { return output })
	if err != nil {
		t.Fatal(err)
	}
	if s.Storm.Count != 20*19 || len(s.Course) != 11 || s.Course[10].LiveBytes == 0 {
		t.Errorf("got %+v", *s)
	}
}

func TestRefusedLoginFailsTheScaleRun(t *testing.T) {
	var done atomic.Bool
	_, s, err := inMemory(t, func(output string, _ func()) string {
		if strings.Contains(output, "<jid>user2@") && !done.Swap(true) {
			return "<failure xmlns='urn:ietf:params:xml:ns:xmpp-sasl'><temporary-auth-failure/></failure>"
		}
		return output
	})
	if err == nil || !strings.Contains(err.Error(), "1 logins were refused") || s.Storm == nil {
		t.Errorf("got %v and %+v", err, *s)
	}
}

func TestClosedSessionFailsTheScaleRun(t *testing.T) {
	_, _, err := inMemory(t, func(output string, hangUp func()) string {
		if strings.Contains(output, "unavailable") {
			hangUp()
		}
		return output
	})
	if err == nil || !strings.Contains(err.Error(), "who was online: the server closed the connection") {
		t.Errorf("got %v", err)
	}
}
