package e2e

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"strconv"
	"sync"
	"testing"

	"xmppd/internal/xmpptest"
)

// cutter ends a connection after so many bytes, counted in both directions.
type cutter struct {
	net.Conn
	left int
}

func (c *cutter) pass(p []byte, move func([]byte) (int, error)) (n int, err error) {
	if c.left > 0 {
		n, err = move(p[:min(len(p), c.left)])
	}
	if c.left -= n; c.left == 0 {
		c.Close()
		return n, net.ErrClosed
	}
	return n, err
}

func (c *cutter) Read(p []byte) (int, error)  { return c.pass(p, c.Conn.Read) }
func (c *cutter) Write(p []byte) (int, error) { return c.pass(p, c.Conn.Write) }

// talker numbers its messages, and does a client's part of XEP-0198. Messages are its only stanzas.
type talker struct {
	t              *testing.T
	user, peer, id string
	sent, received int
	acked          int
	last           int  // the number of its last message, once it is known
	heardLast      bool // of the peer's
}

// connect resumes and talks until the connection is cut, or until both sides have said all.
func (k *talker) connect(c *xmpptest.Client) error {
	defer c.Drop()
	header := xmpptest.Header("localhost")
	err := c.Write(header + xmpptest.Auth(k.user, xmpptest.Password) + header +
		fmt.Sprintf(`<resume `+nsSM+` previd='%s' h='%d'/>`, k.id, k.received))
	for err == nil {
		var e xmpptest.Element
		e, err = c.Next()
		switch e.Name {
		case "message":
			k.received++
			if want := fmt.Sprint(k.received); e.Attr["id"] != want || e.Attr["type"] != "chat" {
				k.t.Fatalf("%s got %v, want message %s", k.user, e, want)
			}
			k.heardLast = e.Child("last").Exists()
		case "resumed", "a":
			handled, _ := strconv.Atoi(e.Attr["h"])
			if handled > k.sent || handled < k.acked {
				k.t.Fatalf("%s has sent %d messages, of which %d are acknowledged, but got %v", k.user, k.sent, k.acked, e)
			}
			if k.acked = handled; e.Name == "resumed" {
				k.sent = handled
			}
			if k.sent-k.acked < 100 && (k.last == 0 || k.sent < k.last) {
				err = c.Write(k.next() + fmt.Sprintf(`<a `+nsSM+` h='%d'/><r `+nsSM+`/>`, k.received))
			}
		case "failed", "failure", "error":
			if e.Condition() != "conflict" { // the request of a connection that was cut may arrive late, and win
				k.t.Fatalf("%s got %v", k.user, e)
			}
		}
		if k.heardLast && k.last > 0 && k.acked == k.last && e.Name != "features" && e.Name != "success" && err == nil {
			return nil
		}
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		k.t.Fatalf("%s has waited in vain after message %d", k.user, k.received)
	}
	return err
}

func (k *talker) next() (xml string) {
	for i := 0; i < 3 && (k.last == 0 || k.sent < k.last); i++ {
		k.sent++
		payload := "<body>é&amp;</body>"
		if k.sent == k.last {
			payload = "<last xmlns='urn:example:cuts'/>"
		}
		xml += fmt.Sprintf(`<message to='%s' type='chat' id='%d'>%s</message>`, k.peer, k.sent, payload)
	}
	return xml
}

func TestNoMessageIsLostDoubledOrReorderedByCuts(t *testing.T) { // XEP-0198
	const cuts = 1000
	srv := start(t, xmpptest.Users("ana", "ben"), xmpptest.Unthrottled())
	talkers := []*talker{{t: t, user: "ana", peer: "ben@localhost/phone"}, {t: t, user: "ben", peer: "ana@localhost/phone"}}
	for _, k := range talkers {
		k.id = srv.Login(k.user + "/phone").EnableResumption()
	}
	var talking sync.WaitGroup
	for i, k := range talkers {
		talking.Go(func() {
			random := rand.New(rand.NewPCG(1, uint64(i)))
			for range cuts / len(talkers) {
				c := srv.Dial()
				c.Conn = &cutter{Conn: c.Conn, left: 1 + random.IntN(8000)} // the first 2,000 or so log in and resume
				_ = k.connect(c)                                            // it ends with the cut
			}
			k.last = k.sent + 10
			xmpptest.Eventually(t, k.user+" has heard all", func() bool { return k.connect(srv.Dial()) == nil })
		})
	}
	talking.Wait()
	for i, k := range talkers {
		if peer := talkers[1-i]; k.received != peer.last || k.received < cuts {
			t.Errorf("%s got %d of %d messages", k.user, k.received, peer.last)
		}
	}
}
