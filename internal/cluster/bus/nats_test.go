package bus

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	"xmppd/internal/testenv"
)

// carries wants a record to get from a to b, on whichever link is up.
func carries(t *testing.T, a, b node, record string) {
	t.Helper()
	var tried *Link
	a.await(t, "a record arrives", func() (arrived bool) {
		if a.link != nil && a.link != tried {
			tried = a.link
			tried.Send([]byte(record), nil)
		}
		b.locked(func() { arrived = slices.Contains(b.records, record) })
		return arrived
	})
}

func (n node) logged(text string) (times int) {
	n.locked(func() { times = strings.Count(n.log.String(), text) })
	return times
}

func TestRefusalIsNamedOnceAndHeals(t *testing.T) {
	t.Parallel()
	allow := func(publish, subscribe string) string {
		return fmt.Sprintf("authorization { users: [{user: node, password: pw, permissions: {publish: %q, subscribe: %q}}] }", publish, subscribe)
	}
	right := allow("xmppd.>", "xmppd.>")
	for name, c := range map[string]struct{ first, wrong, cause string }{
		"subjects of one level": {wrong: allow("xmppd.*", "xmppd.*"), cause: `Subscription to "xmppd.node.`},
		"publishing":            {wrong: allow("xmppd.*", "xmppd.>"), cause: `Publish to "xmppd.node.`},
		"taken away later":      {first: right, wrong: allow("xmppd.>", "xmppd.node.*"), cause: `Subscription to "xmppd.all"`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := testenv.NATS(t, cmp.Or(c.first, c.wrong))
			url := "nats://node:pw@" + server.Addr()
			a, b := start(t, url, "xmppd"), start(t, url, "xmppd")
			server.Reload(c.wrong)
			a.await(t, "NATS counts as down", func() bool { return !a.Healthy() && a.Refusal() != "" })
			if why := a.Refusal(); !strings.Contains(why, c.cause) || !strings.Contains(why, "xmppd.>") {
				t.Errorf("the cause is given as %q", why)
			}

			server.Reload(right)
			carries(t, a, b, "at last")
			a.await(t, "NATS counts as up", func() bool { return a.Healthy() && a.Refusal() == "" })
			if times := a.logged("Permissions Violation"); times != 1 {
				t.Errorf("the log has it %d times", times)
			}
		})
	}
}

func TestFramesFitMaxPayloadEvenWhenItIsLowered(t *testing.T) {
	t.Parallel()
	server := testenv.NATS(t, "max_payload: 32KB")
	a, b := start(t, server.URL(), "xmppd"), start(t, server.URL(), "xmppd")
	carries(t, a, b, strings.Repeat("x", 40<<10))

	server.Reload("max_payload: 1KB") // a client learns of it by an error that closes it for good
	carries(t, a, b, strings.Repeat("y", 40<<10))
	if a.logged("Maximum Payload Violation") == 0 {
		t.Error("the log does not say why NATS was lost")
	}
}
