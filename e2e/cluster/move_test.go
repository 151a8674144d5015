package cluster

import (
	"fmt"
	"slices"
	"sync"
	"syscall"
	"testing"

	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

func TestSessionsMove(t *testing.T) {
	t.Parallel()
	all := start(t, testenv.MariaDB(t).URL(t), slices.Repeat([]string{testenv.NATS(t).URL()}, 3), crowdAccounts(), xmpptest.Users("writer"))
	run := func(name string, f func(*testing.T, *crowd)) {
		t.Run(name, func(t *testing.T) { f(t, gather(all.in(t))) })
	}

	run("a client resumes on another node", func(t *testing.T, c *crowd) {
		m := c.members[0]
		c.steady(func() {
			for _, node := range []int{1, 2, 0, 2} {
				unread := write(c.at(1), m.name, fmt.Sprint("unread", node))
				if node != 2 { // otherwise the server still takes the old stream to be alive
					m.Drop()
				}
				m.resume(t, c.at(node), node)
				read(t, m.Client, unread)
			}
		})
		m.Drop()
		c.members[1].say("while it was away")
		c.members[2].logout()
		m.resume(t, c.at(1), 1)
		c.check(together)
		m.logout()
		c.check(together)
	})

	run("an id resumes only its own account's session", func(t *testing.T, c *crowd) {
		c.steady(func() {
			if _, answer := c.at(1).Resume(c.members[1].Client, c.members[0].resumeID); answer.Condition() != "item-not-found" {
				t.Errorf("got %v", answer)
			}
		})
	})

	run("a rolling restart shows contacts no change", func(t *testing.T, c *crowd) {
		c.steady(func() {
			for i, node := range c.nodes {
				reader := c.members[slices.IndexFunc(c.members, func(m *member) bool { return m.node == i })]
				unread := write(c.at(i), reader.name, fmt.Sprint("unread", i))
				node.Signal(syscall.SIGTERM)
				var moving sync.WaitGroup
				for k, m := range c.members {
					if next := (i + 1 + k/3%2) % len(c.nodes); m.node == i {
						moving.Go(func() {
							m.AwaitStreamError("system-shutdown")
							if m != reader {
								m.resume(t, c.at(next), next)
							}
						})
					}
				}
				moving.Wait()
				if code := node.Wait(); code != 0 || t.Failed() {
					t.Fatalf("the node ended with %d", code)
				}
				node.Restart()
				c.awaitGroup(c.nodes...)
				reader.resume(t, c.at(i), i) // one is slow, and lands on the new process
				read(t, reader.Client, unread)
			}
		})
	})
}
