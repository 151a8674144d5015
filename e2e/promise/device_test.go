package promise

import (
	"errors"
	"fmt"
	"time"

	"xmppd/internal/xmpptest"
)

// kind is what a device is. One that is not managed (XEP-0198) never drops, and reads each connection to its end.
type kind struct {
	account, name    string
	managed, carbons bool
	pageSize         int // small unless it is set, so that pages meet faults
}

// device is a client that does what real ones do. All of its methods need crowd.mu.
type device struct {
	kind
	*crowd
	resource string
	asleep   bool
	outbox   []*message
	history
	session

	connection
	abandoned *xmpptest.Wire // the server still takes it for open
}

type connection struct {
	wire          *xmpptest.Wire // nil while there is none
	authenticated bool
	binding       bool // until <enabled/>, a write counts as delivery, so the device stays
	online        bool
	deaf          bool // what the server sends is lost on the way
	leaving       bool // it has closed its stream
}

func newDevice(c *crowd, k kind) *device {
	return &device{kind: k, crowd: c, resource: k.name, history: history{has: map[string]*message{}, live: map[sending]bool{}}}
}

func (d *device) String() string { return d.account + "/" + d.name }

func (d *device) bare() string { return xmpptest.JID(d.account) }

// busy says what keeps the device from being at rest.
func (d *device) busy() string {
	switch {
	case d.asleep && d.wire == nil:
	case !d.online || d.leaving:
		return "cannot log in or out"
	case len(d.outbox)+len(d.unacked) > 0:
		return fmt.Sprintf("is never told that more than %d of its stanzas were handled", d.acked)
	case d.behind:
		return "cannot catch up"
	}
	return ""
}

// carryOn does whatever is due, or has to be tried again.
func (d *device) carryOn() {
	if d.wire == nil && !d.asleep {
		d.connect()
	}
	if !d.online || d.leaving {
		return
	}
	if d.behind && d.query == "" {
		d.askForPage()
	}
	for _, m := range d.outbox {
		d.send(outgoing{message: m})
	}
	d.outbox = nil
}

func (d *device) say(to string) {
	const patience = 20 // its user stops writing when so much is unacknowledged
	if !d.asleep && xmpptest.JID(to) != d.bare() && len(d.outbox)+len(d.unacked) < patience {
		d.outbox = append(d.outbox, d.compose(d, to))
		d.carryOn()
	}
}

func (d *device) connect() {
	addr := d.addrs[d.routes.IntN(len(d.addrs))]
	w, err := xmpptest.DialWire(addr)
	if err != nil {
		return
	}
	d.wire, w.Patience = w, time.Hour
	d.note(d, "connects to %s", addr)
	d.write(xmpptest.Header(xmpptest.Domain))
	go func() {
		for err == nil {
			var e xmpptest.Element
			e, err = w.Receive()
			d.locked(func() {
				switch {
				case d.wire != w:
				case err != nil:
					d.ended(err)
				case !d.deaf:
					d.handle(e)
				}
			})
		}
	}()
}

func (d *device) write(xml string) { _ = d.wire.Write(xml) } // the reader finds out

func (d *device) handle(e xmpptest.Element) {
	switch {
	case e.NS == nsSM:
		d.manage(e)
	case !d.online:
		d.negotiate(e)
	case e.IsStanza():
		d.handled++
		d.take(e)
	default:
		d.note(d, "gets %v", e)
	}
}

func (d *device) negotiate(e xmpptest.Element) {
	switch {
	case e.Name == "features" && !d.authenticated:
		d.write(xmpptest.Auth(d.account, xmpptest.Password))
	case e.Name == "success":
		d.authenticated = true
		d.write(xmpptest.Header(xmpptest.Domain))
	case e.Name == "features" && d.id != "":
		d.write(fmt.Sprintf("<resume xmlns='%s' previd='%s' h='%d'/>", nsSM, xmpptest.Escape(d.id), d.handled))
	case e.Name == "features":
		d.bind()
	case e.Child("bind").Exists() && e.Attr["type"] == "result" && d.managed:
		d.write("<enable xmlns='" + nsSM + "' resume='true'/>")
	case e.Child("bind").Exists() && e.Attr["type"] == "result":
		d.arrive()
	case e.Name == "message" || e.Name == "presence": // for its resource, before <enabled/>
		d.take(e)
	default:
		d.note(d, "is turned away with %v", e)
		d.hangUp()
	}
}

func (d *device) bind() {
	d.binding, d.behind, d.query = true, d.archive, "" // from now on, since a message can come as soon as it is bound
	d.write("<iq type='set' id='bind'><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'><resource>" + d.resource + "</resource></bind></iq>")
}

// arrive begins a new session.
func (d *device) arrive() {
	d.count(d, "logs in")
	d.goOnline()
	if d.carbons {
		d.send(outgoing{xml: "<iq type='set' id='carbons'><enable xmlns='urn:xmpp:carbons:2'/></iq>"})
	}
	d.send(outgoing{xml: "<presence/>"})
	d.carryOn()
}

func (d *device) goOnline() {
	d.binding, d.online = false, true
	d.closeAbandoned()
}

func (d *device) closeAbandoned() {
	if d.abandoned != nil {
		d.abandoned.Drop()
		d.abandoned = nil
	}
}

func (d *device) hangUp() {
	if d.closeAbandoned(); d.wire != nil {
		d.wire.Drop()
	}
	d.connection = connection{}
}

func (d *device) ended(err error) {
	d.note(d, "finds its connection ended: %v", err)
	if d.leaving {
		orderly := errors.Is(err, xmpptest.ErrStreamClosed) && !d.deaf
		if d.endSession(orderly); !orderly {
			clear(d.live)
		}
	}
	d.hangUp()
}

// drop loses the connection, and keeps the session.
func (d *device) drop() {
	if !d.managed || d.binding || d.leaving && !d.deaf {
		d.logOut()
		return
	}
	if d.wire != nil {
		d.note(d, "drops")
	}
	if d.leaving || d.id == "" {
		d.endSession(false)
		clear(d.live)
	}
	d.hangUp()
}

func (d *device) deafen() {
	if d.managed && d.online {
		d.note(d, "hears nothing more")
		d.deaf = true
	}
}

// roam moves to another network, so the server sees no end of the old connection.
func (d *device) roam() {
	if d.managed && d.online && !d.leaving {
		d.note(d, "roams")
		d.abandoned, d.connection = d.wire, connection{}
	}
}

// crash forgets the session. It keeps what is on its disk: its history, and what it has yet to see acknowledged.
func (d *device) crash() {
	if !d.managed || d.binding {
		d.logOut()
		return
	}
	d.note(d, "forgets its session")
	d.hangUp()
	d.endSession(false)
	clear(d.live)
}

func (d *device) logOut() {
	switch {
	case d.leaving:
	case d.binding:
		d.asleep = false
	case !d.online:
		d.hangUp()
	default:
		if d.count(d, "logs out"); d.managed {
			d.acknowledge()
		}
		d.write("</stream:stream>")
		d.leaving = true
	}
}
