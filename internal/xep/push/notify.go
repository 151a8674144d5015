package push

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/stanza/form"
)

const (
	ownersPerRead = 250
	maxTries      = int(time.Minute / windowLength) // for a service that is away

	// App servers take a notification without a body for one that nobody need see, and send it at low priority.
	placeholder = "New message"
)

// notify tells each account's services and the webhook of its alarms. It waits for the database.
func (p *Service) notify(ctx context.Context, due []alarm, now time.Time) {
	if len(due) == 0 {
		return
	}
	// One limit for all, so that a stalled database holds up the next turn only once.
	ctx, cancel := context.WithTimeout(ctx, p.Limits.Get().SQLTimeout)
	defer cancel()
	registered, others := map[string][]alarm{}, []alarm(nil)
	for _, a := range due {
		switch {
		case a.late && !p.confirm(ctx, &a):
		case a.registered:
			registered[a.owner] = append(registered[a.owner], a)
		default:
			others = append(others, a)
		}
	}
	for _, a := range others {
		p.wake([]alarm{a}, nil, now)
	}
	for owners := range slices.Chunk(slices.Collect(maps.Keys(registered)), ownersPerRead) {
		found, err := p.registrations(ctx, owners...)
		for _, owner := range owners {
			if err == nil {
				p.wake(registered[owner], found[owner], now)
				continue
			}
			for _, a := range registered[owner] {
				p.postpone(a, now)
			}
		}
	}
}

// confirm reports whether an alarm that has waited still has its account and its cause, as far as can be known.
func (p *Service) confirm(ctx context.Context, a *alarm) bool {
	owner, err := p.Accounts.Load(ctx, a.owner)
	if err != nil {
		return !errors.Is(err, account.ErrNotFound)
	}
	a.registered = owner.HasPush
	return owner.Created == a.created && p.wakesAny(owner) && (a.postponed || p.hasUnread(owner))
}

// hasUnread is false if a phone has woken, read all and gone back to sleep. Of a session elsewhere nothing is known.
func (p *Service) hasUnread(owner *account.Snapshot) bool {
	for s := range p.Directory.Find(owner.JID()).Sessions {
		if !s.Local() || len(s.Unconfirmed()) > 0 {
			return true
		}
	}
	return owner.HasOffline
}

func (p *Service) postpone(a alarm, now time.Time) {
	if p.windows.postpone(a, now) {
		p.Metrics.Push.Inc("postponed")
	} else {
		p.Metrics.Limited.Inc("push-windows")
	}
}

// wake sends one notification to each registration that any of an account's alarms is for, and one to the webhook.
func (p *Service) wake(alarms []alarm, registrations []registration, now time.Time) {
	slices.SortFunc(alarms, func(a, b alarm) int { return cmp.Or(cmp.Compare(a.tries, b.tries), cmp.Compare(b.count, a.count)) })
	var news alarm // for the webhook, which has no need of retries
	var woken []registration
	for _, r := range registrations {
		i := slices.IndexFunc(alarms, func(a alarm) bool { return p.wakes(a, r) })
		if i < 0 {
			continue
		}
		if p.publish(r, alarms[i], now); alarms[i].tries == 0 {
			news, woken = alarms[i], append(woken, r)
		}
	}
	if p.hook == nil {
		return
	}
	i := slices.IndexFunc(alarms, func(a alarm) bool { return a.target == target{owner: a.owner} })
	if i >= 0 && (!alarms[i].late || !listens(p.Directory.Find(alarms[i].owner))) {
		p.hook.add(alarms[i], true, woken)
	} else if woken != nil {
		p.hook.add(news, false, woken)
	}
}

func (p *Service) wakes(a alarm, r registration) bool {
	switch s := p.session(r.owner, r.resource); {
	case s != nil && s.Link() != nil:
		return false
	case a.tries > 0:
		return a.retry == r.address
	case a.resource != "":
		return a.resource == r.resource
	default: // a session that takes messages is awake on another node, or has alarms of its own
		return a.untaken || s == nil || !router.TakesMessages(s.Presence())
	}
}

// publish sends a notification (§7). It comes from the domain, so the service does not learn whose device it wakes.
func (p *Service) publish(r registration, a alarm, now time.Time) {
	if p.Router.Serves(r.service.Domain()) { // it is for the webhook
		return
	}
	head := stanza.Head{Name: "iq", Type: "set", ID: p.ledger.expect(r.key), From: stanza.Trusted(stanza.Trusted(r.owner).Domain()), To: r.service}
	a.target = target{owner: r.owner, retry: r.address}
	err := p.Router.Send(head.Append(nil, publication(r, a.tally)))
	if err == nil {
		p.windows.cancel(a.target)
		p.Metrics.Push.Inc("published")
		return
	}
	// The service has not seen it, so it says nothing about the registration.
	p.ledger.take(head.ID, r.service)
	if refusal, _ := errors.AsType[stanza.Error](err); refusal.Type == "wait" && a.tries < maxTries {
		a.tries++
		p.postpone(a, now)
	} else {
		p.Metrics.Push.Inc("unreachable")
	}
}

func publication(r registration, t tally) []byte {
	summary := form.Form{Type: form.Submit, Name: "urn:xmpp:push:summary"}
	summary.Add("message-count", strconv.Itoa(t.count))
	if t.sender != "" {
		summary.Add("last-message-sender", t.sender)
	}
	summary.Add("last-message-body", cmp.Or(t.body, placeholder))

	xml := stanza.AppendAttr([]byte("<pubsub xmlns='"+nsPubSub+"'><publish"), "node", r.node)
	xml = summary.Append(append(xml, "><item><notification xmlns='"+ns+"'>"...))
	xml = append(xml, "</notification></item></publish>"...)
	if r.options != "" {
		xml = stanza.AppendRest(append(xml, "<publish-options"...), "publish-options", []byte(r.options))
	}
	return append(xml, "</pubsub>"...)
}
