package client_test

import (
	"regexp"
	"strings"
	"testing"
	"unsafe"

	"xmppd/internal/load/client"
	"xmppd/internal/load/population"
	"xmppd/internal/xmpptest"
)

func TestClientStaysSmall(t *testing.T) {
	if size := unsafe.Sizeof(client.Client{}); size > 112 {
		t.Errorf("a client takes %d bytes, and an in-memory run has two million", size)
	}
}

// driven is a Bare client whose reading the test does, one byte at a time, as the owner of a poller might.
type driven struct {
	*client.Client
	pipe   client.Link
	input  chan string
	edit   func(input string) string
	writes int
	closed bool
	done   chan error
}

func (d *driven) Write(data []byte) { d.writes++; d.pipe.Write(data) }
func (d *driven) Close()            { d.closed = true; d.pipe.Close() }
func (d *driven) finish(err error)  { d.done <- err }

func start(t *testing.T, password string, edit func(string) string) *driven {
	srv := xmpptest.Start(t, xmpptest.Users("user1"))
	group := &client.Group{
		Names: population.Names{Domain: xmpptest.Domain, SharedPassword: password}, Kind: client.Bare,
		Lost: func(_ int, err error) { t.Error(err) },
	}
	d := &driven{Client: group.New(1, false), input: make(chan string, 64), edit: edit, done: make(chan error, 1)}
	d.pipe = srv.Pipe(func(data []byte) { d.input <- string(data) }, func() { close(d.input) })
	d.Start(d, d.finish)
	return d
}

// await reads until the client has called finish.
func (d *driven) await(t *testing.T) error {
	for input := range d.input {
		for _, b := range []byte(d.edit(input)) {
			d.Receive([]byte{b})
		}
		if len(d.done) > 0 {
			return <-d.done
		}
	}
	t.Fatal("the connection ended, and the client still waits")
	return nil
}

func TestBareLoginTakesTwoWrites(t *testing.T) { // XEP-0305
	var last string
	d := start(t, xmpptest.Password, func(input string) string { last = input; return input })
	if err := d.await(t); err != nil || d.writes != 2 || !strings.Contains(last, "<presence") {
		t.Fatalf("got %v after %d writes and %s", err, d.writes, last)
	}
	d.Ping(d.finish)
	if err := d.await(t); err != nil || !strings.Contains(last, "ping") {
		t.Errorf("got %v after %s", err, last)
	}
}

func TestBareLoginFails(t *testing.T) {
	const (
		sasl     = " xmlns='urn:ietf:params:xml:ns:xmpp-sasl'"
		overload = "<stream:error><resource-constraint xmlns='urn:ietf:params:xml:ns:xmpp-streams'/></stream:error>"
		wait     = "<iq type='error' id='bind'><error type='wait'/></iq>"
	)
	for name, test := range map[string]struct {
		password, replace, with, want string
		busy                          bool
	}{
		"wrong password":   {"other", `^$`, "", "not-authorized", false},
		"wrong signature":  {xmpptest.Password, `<success.*</success>`, "<success" + sasl + ">dj1BQUFB</success>", "signature is wrong", false},
		"overloaded":       {xmpptest.Password, `<challenge.*</challenge>`, overload, "resource-constraint", true},
		"binding deferred": {xmpptest.Password, `<iq.*</iq>`, wait, "wait", true},
	} {
		t.Run(name, func(t *testing.T) {
			replace := regexp.MustCompile(test.replace)
			d := start(t, test.password, func(input string) string { return replace.ReplaceAllString(input, test.with) })
			if err := d.await(t); err == nil || !strings.Contains(err.Error(), test.want) || client.Busy(err) != test.busy || !d.closed {
				t.Errorf("got %v; busy %v, closed %v", err, client.Busy(err), d.closed)
			}
		})
	}
}
