package client

import (
	"errors"
	"io"
	"sync"
	"time"
	"unsafe"

	"xmppd/internal/xmlstream"
)

// Link takes a client's output. Its failures show as the end of the input.
type Link interface {
	Write(data []byte)
	Close()
}

// Client is one connection of one user. An in-memory run has millions, so it stays small.
type Client struct {
	group    *Group
	link     Link
	contacts []contact // sorted by number; only those that the driver plays
	managed  *managed  // with XEP-0198
	phone    *phone    // guarded by mu

	mu       sync.Mutex // held while input is handled
	parser   xmlstream.Parser
	login    *login        // until it is over
	onlineAt time.Duration // when it sent its first presence
	number   int32
	retired  bool // the driver is done with it: its input and its end mean nothing
	asleep   bool // it has said that it is inactive
}

// Number is that of the client's account.
func (c *Client) Number() int { return int(c.number) }

// Size is the heap that a Plain client holds while it is online through a pipe.
func (c *Client) Size() int {
	const callbacks = 2 * 16
	bytes := unsafe.Sizeof(*c) + callbacks + uintptr(len(c.contacts))*unsafe.Sizeof(contact{})
	if c.managed != nil {
		bytes += unsafe.Sizeof(*c.managed) + uintptr(len(c.managed.id))
	}
	return int(bytes)
}

// Receive handles what has come from the server, and keeps no reference to it. On WebSocket it takes a whole message.
func (c *Client) Receive(data []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.retired {
		return
	}
	if err := c.parse(data); err != nil {
		c.end(err)
	}
}

func (c *Client) handle(e xmlstream.Element) error {
	if c.managed != nil && string(e.NS()) == nsClient {
		c.managed.handled.Add(1)
	}
	switch {
	case e.Is(nsClient, "presence") && c.group.Kind != Bare:
		if err := c.presence(e); err != nil {
			return err
		}
	case e.Is(nsSM, "r") && c.managed != nil:
		c.acknowledge()
	case e.Is(nsSM, "a") && c.managed != nil:
		c.acknowledged(e)
	case e.Is(nsStreams, "error"):
		return refused("stream", e)
	case e.Is(nsFraming, "close"):
		return io.EOF
	case e.Is(nsClient, "iq") && string(e.Attr("type")) == "get":
		c.answer(e)
		return nil
	case e.Is(nsClient, "message") && c.phone != nil:
		return c.phoneMessage(e)
	case e.Is(nsClient, "message") && c.group.Listener != nil:
		return c.hear(e)
	case e.Is(nsClient, "iq") && string(e.Attr("id")) == pageID && c.group.Listener != nil:
		return c.endPage(e)
	}
	if c.login != nil {
		return c.negotiate(e)
	}
	return nil
}

// end gives up on the connection, which fails its login if that is not over. The caller holds mu.
func (c *Client) end(err error) {
	c.retired = true
	c.link.Close()
	if errors.Is(err, io.EOF) {
		err = errClosed
	}
	if c.login != nil {
		c.finish(err)
	} else {
		c.group.Lost(c.Number(), err)
	}
}

// Retire makes the client deaf, so that its connection can be ended.
func (c *Client) Retire() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.retired = true
}

// Drop ends the connection without ending the stream.
func (c *Client) Drop() { c.link.Close() }
