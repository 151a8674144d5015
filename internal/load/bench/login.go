package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"time"

	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

const (
	nsTLS  = "urn:ietf:params:xml:ns:xmpp-tls"
	nsSASL = "urn:ietf:params:xml:ns:xmpp-sasl"
	nsBind = "urn:ietf:params:xml:ns:xmpp-bind"
)

var (
	errClosed = errors.New("the server closed the connection")
	errSlow   = errors.New("the server did not finish the login in time")
)

// refusal is an error that the server sent.
type refusal struct{ step, condition string }

func (r *refusal) Error() string {
	if r.condition == "not-authorized" {
		return r.step + " error not-authorized: were the accounts seeded with this domain and password?"
	}
	return r.step + " error " + r.condition
}

// temporary reports whether a client would try again after err.
func temporary(err error) bool {
	if r, ok := errors.AsType[*refusal](err); ok {
		return slices.Contains([]string{"temporary-auth-failure", "resource-constraint", "wait"}, r.condition)
	}
	_, network := errors.AsType[*net.OpError](err)
	return network || errors.Is(err, errClosed)
}

// login is a client's state until it is online.
type login struct {
	scram
	authenticated bool
	published     int // nodes
	done          chan error
}

// connect brings user i online: SCRAM-SHA-1, binding, the roster and a first presence, which the server must echo.
// Given the user's previous client, it resumes that one's session instead.
func (f *fleet) connect(ctx context.Context, i int, previous *client) error {
	ctx, cancel := context.WithTimeoutCause(ctx, f.Timeout, errSlow)
	defer cancel()
	done := make(chan error, 1)
	c := &client{fleet: f, number: int32(i), login: &login{done: done}}
	if previous != nil {
		c.contacts, c.managed, c.onlineAt = previous.contacts, previous.managed, previous.onlineAt
	} else if f.Phone {
		c.phone = new(phone)
	}
	if err := c.dial(ctx); err != nil {
		return err
	}
	select {
	case err := <-done:
		if err == nil {
			f.user(i).client.Store(c)
		}
		return err
	case <-ctx.Done():
		c.link.Close() // first, because a stalled TLS handshake holds the lock
		c.retire()
		if errors.Is(context.Cause(ctx), errSlow) && c.phone != nil && c.onlineAt > 0 && c.phone.own != allNodes {
			return fmt.Errorf("its own last item of %s never came: run `xmppd bench --publish` once", (allNodes &^ c.phone.own).first())
		}
		return context.Cause(ctx)
	}
}

func (c *client) dial(ctx context.Context) error {
	f := c.fleet
	c.mu.Lock()
	defer c.mu.Unlock()
	if f.Pipe != nil {
		c.link = f.Pipe(c.receive, func() { c.closed(io.EOF) })
	} else {
		s, err := f.dial(ctx, int(c.number), f.readsSlowly(int(c.number)))
		if err != nil {
			return err
		}
		c.link = s
		go func() {
			defer s.Close()
			c.closed(s.read(c.receive))
		}()
	}
	f.open.Add(1)
	c.openStream()
	return nil
}

func (c *client) openStream() {
	c.parser.Reset()
	c.write(c.fleet.header())
}

func (f *fleet) header() string {
	to := string(stanza.AppendAttr(nil, "to", f.names.Domain))
	if f.WebSocket {
		return "<open xmlns='" + nsFraming + "'" + to + " version='1.0'/>"
	}
	return "<stream:stream xmlns='" + nsClient + "' xmlns:stream='" + nsStreams + "'" + to + " version='1.0'>"
}

func (c *client) finish(err error) {
	c.login.done <- err
	c.login = nil
}

// negotiate takes the next step of the login.
func (c *client) negotiate(e xmlstream.Element) error {
	f, l, i := c.fleet, c.login, int(c.number)
	switch {
	case e.Is(nsStreams, "features"):
		return c.chooseFeature(e)
	case e.Is(nsTLS, "proceed"):
		s, ok := c.link.(*socket)
		if !ok || s.tls == nil {
			return errors.New("the server began TLS unasked")
		}
		s.startTLS()
		c.openStream()
	case e.Is(nsSASL, "challenge"):
		response, err := l.final(&f.keys, f.names.Password(i), e.Text())
		if err != nil {
			return err
		}
		c.write("<response xmlns='" + nsSASL + "'>" + response + "</response>")
	case e.Is(nsSASL, "success"):
		if !l.verify(e.Text()) {
			return errors.New("the server's SCRAM signature is wrong")
		}
		l.authenticated = true
		c.openStream()
	case string(e.Name()) == "failure" || e.Is(nsSM, "failed"):
		return &refusal{step: "login", condition: string(e.First().Name())}
	case e.Is(nsClient, "iq"):
		return c.takeResult(e)
	case e.Is(nsSM, "enabled"):
		if c.managed = (&managed{id: e.AttrString("id")}); c.managed.id == "" {
			return errors.New("the server does not allow resumption")
		}
		if c.phone != nil {
			c.send("iq", " type='set' id='carbons'><enable xmlns='urn:xmpp:carbons:2'/></iq>")
		}
		c.askForRoster()
	case e.Is(nsSM, "resumed") && c.managed != nil:
		// Only presence is worth sending again, and only the newest.
		handled, _ := strconv.ParseUint(e.AttrString("h"), 10, 32)
		if c.managed.sent.Swap(uint32(handled)) != uint32(handled) {
			c.sendPresence(presenceBytes)
		}
		c.finish(nil)
	case e.Is(nsClient, "presence") && f.names.Number(e.Attr("from")) == i && e.Attr("type") == nil: // RFC 6121 §4.2.2
		if c.onlineAt > 0 && c.phone == nil {
			c.arrive()
		}
	}
	return nil
}

func (c *client) chooseFeature(features xmlstream.Element) error {
	s, _ := c.link.(*socket)
	switch {
	case s != nil && s.tls != nil:
		if !features.Child(nsTLS, "starttls").Exists() {
			return errors.New("the server does not offer STARTTLS")
		}
		c.write("<starttls xmlns='" + nsTLS + "'/>")
	case !c.login.authenticated:
		for mechanism := range features.Child(nsSASL, "mechanisms").Children() {
			if string(mechanism.Inner()) == "SCRAM-SHA-1" {
				c.write("<auth xmlns='" + nsSASL + "' mechanism='SCRAM-SHA-1'>" + c.login.first(c.fleet.names.User(int(c.number))) + "</auth>")
				return nil
			}
		}
		if features.Child(nsTLS, "starttls").Exists() {
			return errors.New("the server offers no SCRAM-SHA-1 without TLS: use --tls x25519, or start xmppd with --allow-plaintext")
		}
		return errors.New("the server does not offer SCRAM-SHA-1")
	case c.fleet.isManaged(int(c.number)) && !features.Child(nsSM, "sm").Exists():
		return errors.New("the server does not offer stream management")
	case c.managed != nil:
		c.write(fmt.Sprintf("<resume xmlns='%s' h='%d'%s/>", nsSM, c.managed.handled.Load(), stanza.AppendAttr(nil, "previd", c.managed.id)))
	default:
		c.send("iq", " type='set' id='bind'><bind xmlns='"+nsBind+"'><resource>"+resource+"</resource></bind></iq>")
	}
	return nil
}

func (c *client) askForRoster() {
	c.send("iq", " type='get' id='roster'><query xmlns='jabber:iq:roster'/></iq>")
}

func (c *client) takeResult(iq xmlstream.Element) error {
	f, id := c.fleet, iq.AttrString("id")
	switch failure := iq.Child(nsClient, "error"); {
	case string(failure.Attr("type")) == "wait":
		return &refusal{step: id, condition: "wait"}
	case failure.Exists():
		return &refusal{step: id, condition: string(failure.First().Name())}
	case f.publishing && (id == "bind" || id == publishID):
		c.publishNext()
	case id == "bind" && f.isManaged(int(c.number)):
		c.write("<enable xmlns='" + nsSM + "' resume='true'/>")
	case id == "bind":
		c.askForRoster()
	case id == "roster":
		numbers := make([]int, 0, 32)
		for item := range iq.First().Children() {
			if number := f.names.Number(item.Attr("jid")); f.plays(number) && string(item.Attr("subscription")) == "both" {
				numbers = append(numbers, number)
			}
		}
		slices.Sort(numbers)
		c.contacts = make([]contact, len(numbers))
		for at, number := range numbers {
			c.contacts[at].number = int32(number)
		}
		if c.phone != nil {
			c.phone.contacts = make([]nodeSet, len(numbers))
		}
		c.onlineAt = f.now()
		c.sendPresence(presenceBytes)
	}
	return nil
}

// insist connects as a real client does, trying again after a temporary failure.
func (f *fleet) insist(ctx context.Context, i int, previous *client) error {
	deadline := time.Now().Add(f.Timeout)
	for pause := 50 * time.Millisecond; ; pause = min(2*pause, time.Second) {
		err := f.connect(ctx, i, previous)
		if err == nil {
			return nil
		}
		if !temporary(err) || time.Now().After(deadline) || sleep(ctx, pause) != nil {
			return fmt.Errorf("%s could not log in: %w", f.names.JID(i), err)
		}
		if f.retries.Add(1) == 1 {
			first := fmt.Errorf("%s: %w", f.names.JID(i), err)
			f.refusal.Store(&first)
			f.say("the first login to be tried again is that of %v", first)
		}
	}
}
