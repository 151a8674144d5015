package promise

import (
	"fmt"
	"strconv"

	"xmppd/internal/xmpptest"
)

const nsSM = "urn:xmpp:sm:3"

// session is what outlives a connection (XEP-0198).
type session struct {
	id      string
	handled int // of the server's stanzas
	acked   int // of the device's
	unacked []outgoing
}

// outgoing is a message, or else any other stanza.
type outgoing struct {
	message *message
	xml     string
}

func (d *device) send(o outgoing) {
	if o.message != nil {
		o.xml = d.post(o.message)
	}
	if d.managed {
		d.unacked = append(d.unacked, o)
		o.xml += "<r xmlns='" + nsSM + "'/>"
	}
	d.write(o.xml)
}

func (d *device) acknowledge() { d.write(fmt.Sprintf("<a xmlns='%s' h='%d'/>", nsSM, d.handled)) }

func (d *device) manage(e xmpptest.Element) {
	switch e.Name {
	case "r":
		if !d.leaving {
			d.acknowledge()
		}
	case "a":
		d.takeCount(e)
	case "enabled":
		d.session = session{id: e.Attr["id"]}
		d.arrive()
	case "resumed": // §5
		d.count(d, "resumes")
		d.takeCount(e)
		d.goOnline()
		again := d.unacked
		d.unacked = nil
		for _, o := range again {
			d.send(o)
		}
	case "failed":
		_, counted := e.Attr["h"]
		if counted {
			d.count(d, "cannot resume, and is told the count")
			d.takeCount(e)
		} else {
			d.count(d, "cannot resume")
		}
		d.endSession(counted)
		clear(d.live) // the server may have missed its last <a/>
		d.bind()
	}
}

func (d *device) takeCount(e xmpptest.Element) {
	h, err := strconv.Atoi(e.Attr["h"])
	if sent := d.acked + len(d.unacked); err != nil || h < d.acked || h > sent {
		d.fail(complaint{device: d, text: fmt.Sprintf("%v has sent %d stanzas and was told of %d, but then gets %v", d, sent, d.acked, e)})
		return
	}
	for _, o := range d.unacked[:h-d.acked] {
		if o.message != nil {
			d.acknowledged(o.message, e.Name)
		}
	}
	d.acked, d.unacked = h, d.unacked[h-d.acked:]
}

// endSession keeps the messages that must be sent again. Unless the count was final, the server may have taken them.
func (d *device) endSession(final bool) {
	var again []*message
	for _, o := range d.unacked {
		if m := o.message; m != nil {
			again, m.blind = append(again, m), m.blind || !final
		}
	}
	d.outbox, d.session = append(again, d.outbox...), session{}
}
