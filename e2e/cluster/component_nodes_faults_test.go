package cluster

import (
	"slices"

	"xmppd/internal/xmpptest"
)

// The gateways of TestFaults: one on the first node, one on the last, and one that has a connection to each.
var nearGateway, farGateway, sharedGateway = newGateway("near", 1), newGateway("far", 1), newGateway("shared", 8)

func outpostOptions() []xmpptest.Option {
	return append(slices.Concat(nearGateway.accounts(), farGateway.accounts(), sharedGateway.accounts()),
		xmpptest.Components(nearGateway.domain, farGateway.domain, sharedGateway.domain))
}

// outposts are components and users that the loss of the last node parts.
type outposts struct {
	near, far, sibling *xmpptest.Client   // connections
	here, there        *xmpptest.Client   // the contacts of far and of near, each on the other side
	sharers            []*xmpptest.Client // on the first node
}

func newOutposts(s *service) *outposts {
	o := &outposts{near: nearGateway.connect(s, 0), far: farGateway.connect(s, last)}
	o.here, o.there = s.at(0).Online(farGateway.users[0]+"/desk"), s.at(last).Online(nearGateway.users[0]+"/desk")
	nearGateway.greet(o.near, o.there)
	farGateway.greet(o.far, o.here)
	lost := sharedGateway.connect(s, last)
	for _, name := range sharedGateway.users {
		user := s.at(0).Online(name + "/desk")
		sharedGateway.greet(lost, user)
		o.sharers = append(o.sharers, user)
	}
	o.sibling = sharedGateway.connect(s, 1)
	return o
}

// parted follows the last node's death, or what the others take for that.
func (o *outposts) parted() {
	o.here.Send(chat, farGateway.gus, "anyone?")
	o.near.Await(unavailable, o.there.JID)
	o.here.Await(unavailable, farGateway.gus+"/desk")
	o.here.Await("<message type='error' from='%s'/>", farGateway.gus)
	for _, user := range o.sharers {
		sharedGateway.greet(o.sibling, user)
		user.Send(chat, sharedGateway.gus, user.JID)
		awaitChat(o.sibling, user.JID)
		user.Never(unavailable, sharedGateway.gus+"/desk")
	}
}

// cutOff is the other side of that.
func (o *outposts) cutOff() {
	o.far.Await(unavailable, o.here.JID)
	o.there.Await(unavailable, nearGateway.gus+"/desk")
	o.near.Drain()
	o.far.Drain()
}

func (o *outposts) healed() {
	nearGateway.greet(o.near, o.there)
	farGateway.greet(o.far, o.here)
}
