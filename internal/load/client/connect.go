package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"time"
)

// Route says how one client reaches the server.
type Route struct {
	Addr    string
	Source  int           // any number; it chooses the address from which a server on loopback is reached
	TLS     *tls.Config   // nil for none
	Narrow  bool          // the socket has so little buffer that a server soon notices when it is not read
	Timeout time.Duration // of the connection and the login together

	// Pipe, if set, replaces the socket. The server calls receive with its output, and closed when it ends.
	Pipe func(receive func([]byte), closed func()) Link
}

// Start begins the login on a connection that the caller has made, and whose input it passes to Receive. It does not
// block: Receive calls done when the login is over. After an error the link has been closed.
func (c *Client) Start(link Link, done func(error)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.link, c.login.done = link, done
	c.begin()
}

// LogIn connects, and blocks until the login is over. After an error the client is of no further use.
func (c *Client) LogIn(ctx context.Context, route Route) error {
	ctx, cancel := context.WithTimeoutCause(ctx, route.Timeout, errSlow)
	defer cancel()
	done := make(chan error, 1)
	c.login.done = func(err error) { done <- err }
	if err := c.connect(ctx, route); err != nil {
		return err
	}
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		c.Drop() // first, because a stalled TLS handshake holds the lock
		c.Retire()
		if errors.Is(context.Cause(ctx), errSlow) && c.phone != nil && c.onlineAt > 0 && c.phone.own != allNodes {
			return fmt.Errorf("its own last item of %s never came: run `xmppd bench --publish` once", (allNodes &^ c.phone.own).first())
		}
		return context.Cause(ctx)
	}
}

func (c *Client) connect(ctx context.Context, route Route) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if route.Pipe != nil {
		c.link = route.Pipe(c.Receive, func() { c.closed(io.EOF) })
	} else {
		s, err := c.group.dial(ctx, route)
		if err != nil {
			return err
		}
		c.link = s
		go func() {
			defer s.Close()
			c.closed(s.read(c.Receive))
		}()
	}
	c.group.open.Add(1)
	c.begin()
	return nil
}

// closed is called once, when the connection has ended.
func (c *Client) closed(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.group.open.Add(-1)
	if !c.retired {
		c.end(err)
	}
}

// Stall stops the client from reading its socket for a while, unless its last stall ended less than rest ago.
func (c *Client) Stall(length, rest time.Duration) bool {
	s, ok := c.link.(*socket)
	if !ok || time.Since(time.Unix(0, s.stalledUntil.Load())) <= rest {
		return false
	}
	s.stalledUntil.Store(time.Now().Add(length).UnixNano())
	return true
}
