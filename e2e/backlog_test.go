package e2e

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"xmppd/internal/limits"
	"xmppd/internal/xmpptest"
)

func TestSlowReaderGetsTheNewestPresence(t *testing.T) {
	srv := startCapped(t, xmpptest.Mutual("ana", "ben", "slow"), xmpptest.Unthrottled())
	slow, ana, ben := srv.Online("slow/a"), srv.Online("ana/desk"), srv.Online("ben/desk")
	slow.ShrinkBuffer()
	ana.Send(inactive) // spares this test the reading of its own presence
	fill(ana, slow.JID)

	const updates = 300 // together more than the output limit
	for i := range updates {
		ana.Send(`<presence id='%d'><status>%s</status></presence>`, i, strings.Repeat("x", 8000))
		ana.Sync()
	}
	ben.Await(`<presence id='%d'/>`, updates-1) // nobody waits for the slow one
	want(t, slow.Await(`<presence id='*'/>`), fmt.Sprintf(`<presence id='%d'/>`, updates-1))
	slow.Sync()
}

// fill sends messages until the recipient is full, and returns how many it took.
func fill(from *xmpptest.Client, to string) (taken int) {
	message := padded(`<message to='`+to+`' type='chat'><body>%s</body></message>`, 64<<10)
	for ; ; taken++ {
		from.Send(message)
		if bounced := only(from.Drain(), `<message type='error'/>`); len(bounced) > 0 {
			from.Inbox = bounced
			return taken
		}
	}
}

func TestStrangerCannotGetASlowReaderDisconnected(t *testing.T) {
	srv := startCapped(t, xmpptest.Users("slow", "stranger"), xmpptest.Unthrottled())
	slow, stranger := srv.Online("slow/a"), srv.Online("stranger/a")
	slow.ShrinkBuffer()
	var taken int
	counted(t, srv, func() { taken = fill(stranger, slow.JID) })
	refused(t, stranger.Await(`<message/>`), "service-unavailable") // the log has had what the session had no room for
	payload := `<status>` + strings.Repeat("x", 15_000) + `</status>`
	for range 150 { // every other way to add to its output
		stranger.Send(`<presence to='slow@localhost/a'>%s</presence><presence to='slow@localhost/a' type='error'>%[1]s</presence>
			<iq to='slow@localhost/a' type='result' id='r'>%[1]s</iq><message to='slow@localhost/a' type='error'>%[1]s</message>`, payload)
		stranger.Drain()
	}
	for range taken {
		slow.Await(`<message type='chat'/>`)
	}
	slow.Never(`<message type='chat'/>`)
}

// What is not acknowledged stays with the server, so the kernel's buffers play no part here.
func TestLimitOfOutput(t *testing.T) {
	srv := startCapped(t, xmpptest.Users("ana", "ben"), xmpptest.Unthrottled())
	ana, id := resumable(srv.Endpoint, "ana/phone")
	ana.Drop()
	xmpptest.Eventually(t, "the stream is detached", func() bool { return srv.Metric(`xmppd_streams{state="detached"}`) == 1 })
	taken := fill(srv.Login("ben"), ana.JID)
	if bytes := taken << 16; bytes > defaults.StoredBytes/2 || bytes < defaults.OutputBytes { // the log has what the session has no room for
		t.Errorf("%d bytes of messages were taken", bytes)
	}
	if srv.Metric(`xmppd_limited_total{limit="output-bytes"}`) == 0 {
		t.Error("the session took them all")
	}
	ana, _ = srv.Resume(ana, id)
	for range taken {
		ana.Await(`<message type='chat'/>`)
		ana.Ack()
	}
}

func TestHalfSentStanzasShareOneBudget(t *testing.T) {
	const budget, streams, half = 1 << 20, 2000, 8000
	srv := startCapped(t, xmpptest.Mutual("ana", "ben"), xmpptest.Limits(func(l *limits.Limits) { l.BufferBytes = budget }))
	ana, ben := srv.Online("ana/desk"), srv.Online("ben/phone")
	for _, stall := range []func(*xmpptest.Client){
		func(c *xmpptest.Client) { _ = c.Write(xmpptest.Header("localhost") + padded(`<auth>%s`, half)) },
		func(c *xmpptest.Client) { c.Open("localhost"); stallHandshake(c) },
	} {
		var stalled []*xmpptest.Client
		closed := func() int { return srv.Metric("xmppd_closes_total") }
		before := closed()
		for range streams {
			stalled = append(stalled, srv.Dial())
			stall(stalled[len(stalled)-1])
		}
		xmpptest.Eventually(t, "no more streams are left than the budget holds", func() bool {
			return closed()-before >= streams-budget/half
		})
		ana.Send(padded(chat(ben.JID, "%s"), 100_000)) // part of the budget is kept for those who have logged in
		ben.Await(`<message type='chat'/>`)

		for _, c := range stalled {
			c.Drop()
		}
		xmpptest.Eventually(t, "all are gone", func() bool { return closed()-before >= streams })
		srv.Over(xmpptest.StartTLS).Online("ana") // the budget is free again
	}
}

func TestUsersCannotSendMoreThanTheServerHasMemory(t *testing.T) {
	const budget, half = memoryCap / 8, 250_000
	const streams = memoryCap/half + 100
	srv := startCapped(t, xmpptest.Users("ana", "ben"), xmpptest.Limits(func(l *limits.Limits) { l.BufferBytes, l.Resources = budget, streams }))
	ben, unfinished := srv.Online("ben/desk"), padded(`<message><body>%s`, half)
	var writing sync.WaitGroup
	var hogs []*xmpptest.Client
	for range streams {
		hog := srv.Login("ana")
		hogs = append(hogs, hog)
		writing.Go(func() { _ = hog.Write(unfinished) }) // the server may stop reading it, or close it
	}
	srv.Login("ben").Send(chat(ben.JID, "still serving"))
	ben.Await(said("still serving"))
	xmpptest.Eventually(t, "the largest give way", func() bool { return srv.Metric(`xmppd_closes_total{reason="buffer-bytes"}`) > 0 })
	for _, hog := range hogs {
		hog.Drop()
	}
	writing.Wait()
}

// Each login has a new resource, so no farewell replaces another.
func TestComingsAndGoingsCannotOverflowASleepingClient(t *testing.T) {
	const output, logins = 32 << 10, 100
	srv := start(t, xmpptest.Mutual("ana", "ben"), xmpptest.Limits(func(l *limits.Limits) { l.OutputBytes = output }))
	detached, id := resumable(srv.Endpoint, "ana/tunnel")
	detach(t, srv, detached)
	dozing := srv.Online("ana/pocket")
	dozing.Send(inactive)
	dozing.Drain()
	visit := func(farewell string) {
		ben := srv.Online("ben")
		ben.Send(`<presence type='unavailable'><status>%s</status></presence>`, farewell)
		ben.Close()
	}
	for range logins {
		visit(strings.Repeat("x", 2*output/logins))
	}
	detached, answer := srv.Resume(detached, id)
	want(t, answer, `<resumed `+nsSM+`/>`)
	for range logins {
		detached.Await(`<presence type='unavailable'/>`)
		detached.Ack()
	}
	detached.Close()

	for range 2 * logins { // even without their texts
		visit("")
	}
	dozing.Send(active)
	if got := len(only(dozing.Drain(), `<presence type='unavailable'/>`)); got != 3*logins+1 {
		t.Errorf("got %d farewells, want %d", got, 3*logins+1)
	}
}
