package bench

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sort"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"xmppd/internal/xmlstream"
)

const (
	nsClient  = "jabber:client"
	nsStreams = "http://etherx.jabber.org/streams"
	nsFraming = "urn:ietf:params:xml:ns:xmpp-framing"
	nsSM      = "urn:xmpp:sm:3"

	maxStanzaBytes = 4 << 20
	presenceBytes  = 200
	resource       = "bench"
)

var (
	space = []byte(" ")
	trees = sync.Pool{New: func() any { return new(xmlstream.Tree) }}
)

// client is one connection of one user. An in-memory run has millions, so it stays small.
type client struct {
	fleet    *fleet
	link     Pipe
	contacts []contact // sorted by number; only those that this driver plays
	managed  *managed  // with XEP-0198
	phone    *phone    // in the phone workload; guarded by mu

	mu       sync.Mutex // held while input is handled
	parser   xmlstream.Parser
	login    *login        // until it is over
	onlineAt time.Duration // when it sent its first presence
	number   int32
	retired  bool // the driver is done with it: its input and its end mean nothing
	asleep   bool // it has said that it is inactive
}

type contact struct {
	number int32
	seen   atomic.Uint32 // the sequence number of its last presence; 0 for unavailable
}

// managed is the part of a session that outlives its connection (XEP-0198).
type managed struct {
	id            string
	handled, sent atomic.Uint32
}

func (c *client) write(text string) { c.link.Write([]byte(text)) }

// send writes a stanza, given as its name and all that follows the name.
func (c *client) send(name, rest string) {
	if c.managed != nil {
		c.managed.sent.Add(1)
	}
	if c.fleet.WebSocket {
		name += " xmlns='" + nsClient + "'" // RFC 7395 §3.3.3
	}
	c.write("<" + name + rest)
}

// sendPresence makes the user's next presence, of about size bytes, and sends it.
func (c *client) sendPresence(size int) {
	u := c.fleet.user(int(c.number))
	sequence := u.sequence.Add(1)
	u.current.Store(sequence)
	const head, tail = "<show>chat</show><status>", "</status><priority>1</priority></presence>"
	text := fmt.Appendf(make([]byte, 0, size), "%s%d %d ", head, sequence, c.fleet.now())
	for len("<presence>")+len(text)+len(tail) < size {
		text = append(text, '.')
	}
	announcement := ""
	if c.phone != nil {
		announcement = phoneCaps
	}
	c.send("presence", ">"+announcement+string(text)+tail)
}

func (c *client) receive(data []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.retired {
		return
	}
	tree := trees.Get().(*xmlstream.Tree)
	defer trees.Put(tree)
	if err := c.parse(tree, data); err != nil {
		c.end(err)
	}
}

func (c *client) parse(tree *xmlstream.Tree, data []byte) error {
	limits := xmlstream.Limits{Bytes: maxStanzaBytes}
	if c.fleet.WebSocket {
		element, err := tree.Parse(data, "", limits)
		if err != nil || element.Is(nsFraming, "open") {
			return err
		}
		return c.handle(element)
	}
	for {
		event, rest, err := c.parser.Next(tree, data, limits)
		switch {
		case err != nil || event == xmlstream.NeedMore:
			return err
		case event == xmlstream.StreamClose:
			return io.EOF
		case event == xmlstream.Stanza:
			if err := c.handle(tree.Root()); err != nil {
				return err
			}
		}
		data = rest
	}
}

func (c *client) handle(e xmlstream.Element) error {
	if c.managed != nil && c.managed.id != "" && string(e.NS()) == nsClient {
		c.managed.handled.Add(1)
	}
	switch {
	case e.Is(nsClient, "presence"):
		if err := c.presence(e); err != nil {
			return err
		}
	case e.Is(nsSM, "r") && c.managed != nil:
		c.write(fmt.Sprintf("<a xmlns='%s' h='%d'/>", nsSM, c.managed.handled.Load()))
	case e.Is(nsStreams, "error"):
		return &refusal{step: "stream", condition: string(e.First().Name())}
	case e.Is(nsFraming, "close"):
		return io.EOF
	case e.Is(nsClient, "iq") && string(e.Attr("type")) == "get":
		c.answer(e)
		return nil
	case e.Is(nsClient, "message") && c.phone != nil:
		return c.phoneMessage(e)
	}
	if c.login != nil {
		return c.negotiate(e)
	}
	return nil
}

// presence updates the view. The last to arrive wins, as in a real client, so one that comes out of order is noticed.
func (c *client) presence(e xmlstream.Element) error {
	f := c.fleet
	number := f.names.Number(e.Attr("from"))
	if number == int(c.number) || !f.plays(number) {
		return nil
	}
	at, found := c.find(number)
	if !found {
		return fmt.Errorf("got the presence of %s, who is not a contact", f.names.JID(number))
	}
	switch kind := e.Attr("type"); string(kind) {
	case "unavailable":
		c.contacts[at].seen.Store(0)
	case "":
		sequenceText, rest, _ := bytes.Cut(e.Child(nsClient, "status").Inner(), space)
		sentText, _, _ := bytes.Cut(rest, space)
		sequence, sequenceErr := strconv.ParseUint(string(sequenceText), 10, 32)
		sent, sentErr := strconv.ParseInt(string(sentText), 10, 64)
		if sequenceErr != nil || sentErr != nil {
			return fmt.Errorf("got a presence that this driver did not send: %.200s", e.Raw())
		}
		// A presence from before this user came online is the answer to a probe, not a late delivery.
		if c.contacts[at].seen.Swap(uint32(sequence)) != uint32(sequence) && time.Duration(sent) >= c.onlineAt && !c.asleep {
			f.deliveries.Load().add(f.now() - time.Duration(sent))
		}
	default:
		return fmt.Errorf("got a presence of type %q from %s", kind, f.names.JID(number))
	}
	return nil
}

func (c *client) find(number int) (at int, found bool) {
	return sort.Find(len(c.contacts), func(i int) int { return number - int(c.contacts[i].number) })
}

// closed is called once, when the connection has ended.
func (c *client) closed(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.fleet.open.Add(-1)
	if !c.retired {
		c.end(err)
	}
}

// end gives up on the connection, which fails its login, or else the run. The caller holds mu.
func (c *client) end(err error) {
	c.retired = true
	c.link.Close()
	if errors.Is(err, io.EOF) {
		err = errClosed
	}
	if c.login != nil {
		c.finish(err)
	} else {
		c.fleet.fail(fmt.Errorf("%s, who was online: %w", c.fleet.names.JID(int(c.number)), err))
	}
}

// retire makes the client deaf, so that its connection can be ended.
func (c *client) retire() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.retired = true
}
