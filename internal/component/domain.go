package component

import (
	"sync"
	"sync/atomic"

	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/session"
)

var (
	errAway = stanza.Error{Type: "wait", Condition: stanza.ErrServiceUnavailable.Condition, Text: "The component is not connected"}
	errFull = stanza.ErrResourceConstraint.Because("The component has too much waiting; try again")
)

// Parcel is a stanza on its way to a component.
type Parcel struct {
	From, To stanza.JID
	Stanza   *session.Stanza
	Asker    uint64 // of an answer: the connection that sent the request, if that is known
	// State marks broadcast presence and the server's probes. A newer one replaces an older, and none is refused.
	State bool
}

// domain is a router.Service.
type domain struct {
	srv     *Server
	name    string
	present atomic.Bool

	mu     sync.Mutex // also guards the queues of its streams
	links  links
	here   links
	repair repair
}

// Away implements router.Service.
func (d *domain) Away() error {
	if !d.present.Load() {
		return errAway
	}
	return nil
}

// Route implements router.Service.
func (d *domain) Route(in *router.Inbound) (*router.Task, error) {
	p := Parcel{From: in.From, To: in.To, Stanza: in.Encode(in.Kind()), State: in.Origin == router.FromServer && in.Type == "probe"}
	if in.Name == "iq" && p.Stanza.Kind == session.Reply {
		p.Asker = d.srv.askers.take(question(in.To, in.From, in.ID))
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return nil, d.send(d.links, p)
}

// Tell implements router.Service.
func (d *domain) Tell(of *session.Session, to stanza.JID, presence *session.Stanza) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch l := d.links.of(of.JID()); {
	case l.stream != nil:
		return l.stream.offer(Parcel{From: of.JID(), To: to, Stanza: presence, State: presence.Kind != session.Directed})
	case l.peer != nil && of.Local():
		l.peer.Mirror(of.User())
	}
	return nil
}

// send needs mu.
func (d *domain) send(among links, p Parcel) error {
	switch l := among.taking(p); {
	case l.stream != nil:
		return l.stream.offer(p)
	case l.peer == nil:
		return errAway
	case !l.peer.Deliver(p, func() { d.resend(p) }):
		return errFull
	}
	return nil
}

// resend takes a parcel that another node has passed on, or could not. One that has come here stays if it can: a node
// says that it has no connection before it passes anything back, so nothing goes round in circles.
func (d *domain) resend(p Parcel) {
	d.mu.Lock()
	among := d.here
	if len(among) == 0 {
		among = d.links
	}
	err := d.send(among, p)
	d.mu.Unlock()
	d.srv.giveBack(p, err)
}

// giveBack tells the sender of a parcel why it was not delivered, if it was not and somebody is waiting to hear.
func (srv *Server) giveBack(p Parcel, why error) {
	kind := p.Stanza.Kind
	if why != nil && (kind == session.Message || kind == session.Request || kind == session.Directed && !p.From.IsBare()) {
		srv.router.Return(p.Stanza, why)
	}
}

// end closes the streams that are here.
func (d *domain) end(why stanza.StreamError) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, l := range d.here {
		l.stream.end(why)
	}
}

func (d *domain) status() Status {
	d.mu.Lock()
	defer d.mu.Unlock()
	status := Status{Domain: d.name, Here: len(d.here), Everywhere: len(d.links)}
	for _, l := range d.here {
		status.Waiting += l.stream.queue.stanzas + l.stream.queue.state
	}
	return status
}
