package model

// side is the gateway's half of a subscription (RFC 6121 appendix A). Stanzas cross and get lost, so the user's half
// need not mirror it.
type side struct{ to, from, pendingOut, pendingIn bool }

// decide is an address's own move (appendix A.2).
func (g *gateway) decide(t tie, kind string) {
	switch s := g.sides[t]; kind {
	case "subscribe":
		s.pendingOut = !s.to
		g.send(t, kind)
	case "unsubscribe":
		s.to, s.pendingOut = false, false
		g.send(t, kind)
	case "subscribed":
		if s.pendingIn {
			g.approve(t)
		}
	case "unsubscribed":
		g.hide(t)
		g.send(t, kind)
	}
}

// receive takes a user's (appendix A.3).
func (g *gateway) receive(t tie, kind string) {
	switch s := g.sides[t]; kind {
	case "subscribe":
		if s.pendingIn = true; s.from || g.random.IntN(2) == 0 {
			g.approve(t)
		}
	case "unsubscribe":
		g.hide(t)
	case "subscribed":
		s.to, s.pendingOut = s.to || s.pendingOut, false
	case "unsubscribed":
		s.to, s.pendingOut = false, false
	case "probe": // §4.3.2
		if s.from {
			g.show(t)
		} else if !s.pendingIn {
			g.send(t, "unsubscribed")
		}
	}
}

func (g *gateway) approve(t tie) { // §3.1.5
	g.sides[t].from, g.sides[t].pendingIn = true, false
	g.send(t, "subscribed")
	g.show(t)
}

func (g *gateway) show(t tie) {
	for _, resource := range resources {
		if jid := t.address + "/" + resource; g.status[jid] != "" {
			g.tell(jid, t.user, g.status[jid])
		}
	}
}

func (g *gateway) hide(t tie) { // §3.2.2, §3.3.3
	s := g.sides[t]
	for _, resource := range resources {
		if jid := t.address + "/" + resource; s.from && g.status[jid] != "" {
			g.tell(jid, t.user, "")
		}
	}
	s.from, s.pendingIn = false, false
}

func (g *gateway) probe(t tie) { // §4.3.1
	if g.sides[t].to {
		g.send(t, "probe")
	}
}
