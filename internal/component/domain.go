package component

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/session"
)

var (
	errAway = stanza.Error{Type: "wait", Condition: stanza.ErrServiceUnavailable.Condition, Text: "The component is not connected"}
	errCut  = errAway.Because("The component's connection was lost as this was being written")
	errFull = stanza.ErrResourceConstraint.Because("The component has too much waiting; try again")
)

// Parcel is a stanza on its way to a component.
type Parcel struct {
	From, To stanza.JID
	Stanza   *session.Stanza
	Link     uint64 // the connection that was chosen for it
	// Answer marks the answer to a request of that connection.
	Answer bool
	// State marks broadcast presence, farewells and the server's probes. A newer one replaces an older, and none is refused.
	State bool
	// Late marks one whose connection has gone, and which is so older than what its next one has of the same user.
	Late bool
	// Spare marks a farewell that is needed only if the node that it is sent to no longer tells the user's presence.
	Spare bool

	// Keep, if set, lets its sender's count move (XEP-0198 §4). It does not travel: another node's queue counts as the socket.
	Keep func(error)

	first bool // see router.Service.Tell
}

// Done says that the parcel is written, passed on, or given back.
func (p Parcel) Done() {
	if p.Keep != nil {
		p.Keep(nil)
	}
}

// domain is a router.Service.
type domain struct {
	srv     *Server
	name    string
	present atomic.Bool
	askers  askers

	mu      sync.Mutex // also guards the queues of its streams
	links   links
	here    links
	repair  repair
	settled time.Time           // until then only late parcels are written
	doubted map[stanza.JID]bool // resources whose farewell came late, and which may be back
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
	p, kind := Parcel{From: in.From, To: in.To}, in.Kind()
	switch directed := kind == session.Directed && in.Session != nil; {
	case in.Name == "iq" && kind == session.Reply:
		p.Link, p.Answer = d.askers.take(question(in.To, in.From, in.ID))
	case in.Type == "probe":
		p.State = in.Origin == router.FromServer
	case directed && in.Type == "":
		d.follow(in.Session.User())
	case directed && slices.Contains(in.Session.Targets(), in.To): // any other farewell could be made up without end
		p.State, kind = true, session.Unavailable
	}
	if p.Stanza = in.Encode(kind); in.Counted {
		p.Keep = in.Promise()
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	err := d.send(p)
	if err != nil {
		p.Done()
	}
	return nil, err
}

// Tell implements router.Service. The node of the user's connection is the one to heed it.
func (d *domain) Tell(of *session.Session, to stanza.JID, presence *session.Stanza, first bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	l, p := d.links.of(of.JID()), Parcel{From: of.JID(), To: to, Stanza: presence, State: true, first: first}
	if of.Local() {
		d.mirror(of.User(), l)
	}
	if l.stream != nil {
		_ = l.stream.offer(p) // state is never refused
	} else if p.Spare = true; of.Local() && presence.Kind == session.Unavailable { // no repair would find who has left
		_ = d.send(p)
	}
}

// send queues a parcel for the connection of its sender, or for the one that it answers. It needs mu.
func (d *domain) send(p Parcel) error {
	l := d.links.find(p.Link)
	if !p.Answer || l.id == 0 {
		l = d.links.of(p.From)
	}
	switch p.Link = l.id; {
	case l.stream != nil:
		return l.stream.offer(p)
	case l.peer == nil:
		return errAway
	case !l.peer.Deliver(p, func() { d.receive(p) }):
		return errFull
	}
	return nil
}

// receive takes a parcel from another node, or one that never reached another. A node says that a connection has gone
// before it passes anything on for that, so nothing goes round in circles.
func (d *domain) receive(p Parcel) {
	var err error
	d.mu.Lock()
	switch l := d.links.find(p.Link); {
	case p.Spare && l.stream != nil && d.links.of(p.From).stream != nil:
	case !p.Spare && l.stream != nil:
		err = l.stream.offer(p)
	default:
		p.Late, p.Spare = true, false
		err = d.send(p)
	}
	d.mu.Unlock()
	d.srv.giveBack(p, err)
}

// giveBack tells the sender of a parcel why it was not delivered, if it was not and somebody is waiting to hear.
func (srv *Server) giveBack(p Parcel, why error) {
	if why == nil {
		return
	}
	if kind := p.Stanza.Kind; kind == session.Message || kind == session.Request || kind == session.Directed && !p.From.IsBare() {
		srv.router.Return(p.Stanza, why)
	}
	p.Done()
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
		status.Waiting += l.stream.queue.bytes() + l.stream.late.bytes()
	}
	return status
}
