package xmpptest

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

// Patience is how long a test waits for something that must come. Only a failing test spends it.
const Patience = 30 * time.Second

// Client is one raw connection. It reads only when asked to, so a Client that is left alone is a slow reader.
// One goroutine may use it at a time. Except for Next and Write, its methods fail the test instead of returning errors.
type Client struct {
	*Wire
	JID      string  // once bound
	Features Element // the last stream features
	// Inbox holds what has been read but not yet claimed by Await or Drain, oldest first.
	Inbox []Element
	// Handled counts the stanzas read since stream management was enabled (XEP-0198 §4).
	Handled uint32
	// Observe, if set, sees every element as it is read.
	Observe func(Element)

	t      testing.TB
	domain string
	ids    int
}

// Send writes XML. With arguments, xml is a format.
func (c *Client) Send(xml string, args ...any) {
	c.t.Helper()
	if len(args) > 0 {
		xml = fmt.Sprintf(xml, args...)
	}
	if err := c.Write(xml); err != nil {
		c.fatalf("sending %.200s: %v", xml, err)
	}
}

// Next reads one element, bypassing the Inbox. At the end of the stream it returns ErrStreamClosed.
func (c *Client) Next() (Element, error) {
	e, err := c.Receive()
	if err != nil {
		return e, err
	}
	if e.IsStanza() {
		c.Handled++
	} else if e.NS == nsSM && e.Name == "enabled" || e.Name == "success" && e.Child("bound", "enabled").Exists() {
		c.Handled = 0
	}
	if c.Observe != nil {
		c.Observe(e)
	}
	return e, nil
}

// Await claims the first element that matches pattern (see Element.Matches), reading until there is one.
func (c *Client) Await(pattern string, args ...any) Element {
	c.t.Helper()
	if len(args) > 0 {
		pattern = fmt.Sprintf(pattern, args...)
	}
	p := parsePattern(pattern)
	return c.AwaitFunc(pattern, func(e Element) bool { return e.matches(p) })
}

// AwaitFunc is Await with a predicate; what describes it.
func (c *Client) AwaitFunc(what string, match func(Element) bool) Element {
	c.t.Helper()
	if i := slices.IndexFunc(c.Inbox, match); i >= 0 {
		e := c.Inbox[i]
		c.Inbox = slices.Delete(c.Inbox, i, i+1)
		return e
	}
	for {
		e, err := c.Next()
		if err != nil {
			c.fatalf("awaiting %s: %v", what, err)
		}
		if match(e) {
			return e
		}
		c.Inbox = append(c.Inbox, e)
	}
}

// IQ sends a request and returns its answer, be that a result or an error. to may be empty.
func (c *Client) IQ(kind, to, payload string) Element {
	c.t.Helper()
	c.ids++
	id := fmt.Sprintf("q%d-%d", c.serial, c.ids)
	if to != "" {
		to = " to='" + Escape(to) + "'"
	}
	c.Send("<iq type='%s' id='%s'%s>%s</iq>", kind, id, to, payload)
	return c.AwaitFunc(fmt.Sprintf("the answer to %.200s", payload), func(e Element) bool {
		return e.Name == "iq" && e.Attr["id"] == id && (e.Attr["type"] == "result" || e.Attr["type"] == "error")
	})
}

// Get is an IQ that must succeed.
func (c *Client) Get(to, payload string) Element {
	c.t.Helper()
	return c.result(c.IQ("get", to, payload), payload)
}

// Set is an IQ that must succeed.
func (c *Client) Set(to, payload string) Element {
	c.t.Helper()
	return c.result(c.IQ("set", to, payload), payload)
}

func (c *Client) result(e Element, payload string) Element {
	c.t.Helper()
	if e.Attr["type"] != "result" {
		c.fatalf("%.200s was answered with %v", payload, e)
	}
	return e
}

// Sync pings the server. Stanzas take effect in order (RFC 6120 §10.1), so when it returns everything sent before has
// been handled, and whatever was already queued for this client is in the Inbox.
func (c *Client) Sync() {
	c.t.Helper()
	c.Get(c.domain, "<ping xmlns='urn:xmpp:ping'/>")
}

// Drain syncs, then claims and returns the whole Inbox.
func (c *Client) Drain() []Element {
	c.t.Helper()
	c.Sync()
	all := c.Inbox
	c.Inbox = nil
	return all
}

// Never syncs, and fails if an unclaimed element matches pattern. Sync the client that might cause one first.
func (c *Client) Never(pattern string, args ...any) {
	c.t.Helper()
	if len(args) > 0 {
		pattern = fmt.Sprintf(pattern, args...)
	}
	c.Sync()
	p := parsePattern(pattern)
	if i := slices.IndexFunc(c.Inbox, func(e Element) bool { return e.matches(p) }); i >= 0 {
		c.fatalf("must not get %s, but got %v", pattern, c.Inbox[i])
	}
}

// AwaitStreamError expects that stream error, the closing tag and the end of the connection (RFC 6120 §4.9.1.1).
func (c *Client) AwaitStreamError(condition string) Element {
	c.t.Helper()
	e := c.Await("<stream:error/>")
	if e.Condition() != condition {
		c.fatalf("got %v, want %s", e, condition)
	}
	c.AwaitClose()
	return e
}

// AwaitClose reads up to the server's closing tag, and expects the connection to end there.
func (c *Client) AwaitClose() {
	c.t.Helper()
	if err := c.readToEnd(); !errors.Is(err, ErrStreamClosed) {
		c.fatalf("awaiting the closing tag: %v", err)
	}
	if e, err := c.Next(); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		c.fatalf("the connection outlives its stream: %v, %v", e, err)
	}
	c.Drop()
}

// AwaitEnd reads until the stream or the connection ends, in whatever way.
func (c *Client) AwaitEnd() {
	c.t.Helper()
	_ = c.readToEnd()
}

func (c *Client) readToEnd() error {
	c.t.Helper()
	for {
		e, err := c.Next()
		if errors.Is(err, os.ErrDeadlineExceeded) {
			c.fatalf("the server did not close the connection")
		} else if err != nil {
			return err
		}
		c.Inbox = append(c.Inbox, e)
	}
}

// Close ends the stream cleanly, and waits until the server has too.
func (c *Client) Close() {
	c.t.Helper()
	c.SayGoodbye()
	c.AwaitClose()
}

// SayGoodbye ends the stream, and waits for nothing.
func (c *Client) SayGoodbye() {
	c.t.Helper()
	if c.framed {
		c.Send("<close xmlns='" + nsFraming + "'/>")
	} else {
		c.Send("</stream:stream>")
	}
}

// Bare is the client's bare JID.
func (c *Client) Bare() string {
	bare, _, _ := strings.Cut(c.JID, "/")
	return bare
}

func (c *Client) fatalf(format string, args ...any) {
	c.t.Helper()
	var inbox strings.Builder
	for _, e := range c.Inbox[max(0, len(c.Inbox)-12):] {
		inbox.WriteString("\n  unclaimed: " + e.String())
	}
	c.t.Fatalf("client %s: %s%s", c.JID, fmt.Sprintf(format, args...), inbox.String())
}

// In hands the client to a subtest.
func (c *Client) In(t testing.TB) *Client { c.t = t; return c }
