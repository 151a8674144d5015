package cluster

import (
	"fmt"
	"slices"
	"testing"

	"xmppd/internal/xmpptest"
)

// The gateways of TestFaults: one on the first node, one on the last, and one that has a connection to each.
var nearGateway, farGateway, sharedGateway = newGateway("near", 1), newGateway("far", 1), newGateway("shared", 8)

// twinGateway has a connection to the first node and one to the last, and users on both.
var twinGateway = newGateway("twin", 16)

func outpostOptions() []xmpptest.Option {
	return append(slices.Concat(nearGateway.accounts(), farGateway.accounts(), sharedGateway.accounts(), twinGateway.accounts()),
		xmpptest.Components(nearGateway.domain, farGateway.domain, sharedGateway.domain, twinGateway.domain))
}

// outposts are components and users that the loss of the last node parts.
type outposts struct {
	near, far, sibling *xmpptest.Client   // connections
	here, there        *xmpptest.Client   // the contacts of far and of near, each on the other side
	sharers            []*xmpptest.Client // on the first node

	twins, leavers, stayers []*xmpptest.Client // its connections, and its users on the first node and the last
}

func newOutposts(s *service) *outposts {
	o := &outposts{near: nearGateway.connect(s, 0), far: farGateway.connect(s, last)}
	o.twins = []*xmpptest.Client{twinGateway.connect(s, 0), twinGateway.connect(s, last)}
	for pair := range slices.Chunk(twinGateway.users, 2) {
		o.leavers, o.stayers = append(o.leavers, s.at(0).Online(pair[0]+"/desk")), append(o.stayers, s.at(last).Online(pair[1]+"/desk"))
	}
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

// struck is the time before the others find the last node gone. The connections of some who leave in it were there.
func (o *outposts) struck() {
	for _, user := range o.leavers {
		user.Close()
	}
}

// parted follows the last node's death, or what the others take for that.
func (o *outposts) parted() {
	o.here.Send(chat, farGateway.gus, "anyone?")
	o.near.Await(unavailable, o.there.JID)
	for _, user := range slices.Concat(o.leavers, o.stayers) { // whichever connection they had
		o.twins[0].Await(unavailable, user.JID)
	}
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
	o.twins[0].Drain()
	o.twins[1].Drain()
}

func (o *outposts) healed(t *testing.T) {
	for _, user := range o.stayers { // even those whose connection was on their side all along
		whoGets(t, o.twins, fmt.Sprintf(available, user.JID))
		whoGets(t, o.twins, fmt.Sprintf(typeFromTo, user.Bare(), twinGateway.gus, "probe"))
	}
	nearGateway.greet(o.near, o.there)
	farGateway.greet(o.far, o.here)
}
