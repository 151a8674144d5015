package xep_test

import (
	"testing"
	"time"

	"xmppd/internal/xmpptest"
)

// succeed deletes the account of c, and signs its name up again.
func succeed(srv *xmpptest.Server, c *xmpptest.Client, name string) {
	c.Set("", registration("<remove/>"))
	c.AwaitStreamError("not-authorized")
	srv.Connect(name).Set("", credentials(name, xmpptest.Password))
}

func TestNextOwnerOfANameWasNeverSeen(t *testing.T) { // XEP-0012, XEP-0077 §3.2
	srv := xmpptest.Start(t, openRegistration, xmpptest.Users("ana", "ben"), xmpptest.FakeClock())
	earlier := srv.Online("ana")
	earlier.Send("<presence type='unavailable'><status>at the clinic</status></presence>")
	succeed(srv, earlier, "ana")
	ana, ben := srv.Login("ana"), srv.Online("ben")
	ben.Send("<presence type='subscribe' to='ana@localhost'/>")
	ben.Sync()
	ana.Send("<presence type='subscribed' to='ben@localhost'/>")
	ana.Sync()
	refused(t, ben.IQ("get", "ana@localhost", lastQuery), "item-not-found")
	awaitSaved(t, srv, 10*time.Second, "ben")
	refused(t, ben.IQ("get", "ana@localhost", lastQuery), "item-not-found")
}

func TestNextOwnerOfANameHasNoDirectedPresence(t *testing.T) { // RFC 6121 §4.6, XEP-0077 §3.2
	srv := xmpptest.Start(t, openRegistration, xmpptest.Users("ana", "ben"))
	earlier, ben := srv.Online("ana"), srv.Online("ben")
	ben.Send("<presence to='ana@localhost'/>")
	earlier.Await("<presence from='%s'/>", ben.JID)
	succeed(srv, earlier, "ana")

	ana := srv.Online("ana")
	ana.Send("<presence type='probe' to='%s'/>", ben.JID)
	ana.Await("<presence from='ben@localhost' type='unsubscribed'/>")
	ben.Send("<presence type='unavailable'><status>at the clinic</status></presence>")
	ben.Sync()
	ana.Never("<presence from='%s'/>", ben.JID)
}

func TestNextOwnerOfANameHasNoPEPSubscriptions(t *testing.T) { // XEP-0060 §6.1, XEP-0077 §3.2
	srv := xmpptest.Start(t, openRegistration, xmpptest.Users("ana", "ben"))
	earlier, ben := srv.Online("ana"), srv.Online("ben")
	subscribe := pubsub("<subscribe node='n' jid='ana@localhost'/>")
	publish(ben, "n", "a", "access_model=open")
	earlier.Set("ben@localhost", subscribe)
	succeed(srv, earlier, "ana")

	ana := srv.Online("ana")
	equal(t, "listed", attributes(ana.Get("ben@localhost", pubsub("<subscriptions/>")).Child("pubsub", "subscriptions"), "jid"), "")
	refused(t, ana.IQ("set", "ben@localhost", pubsub("<unsubscribe node='n' jid='ana@localhost'/>")), "unexpected-request", "not-subscribed")
	publish(ben, "n", "b")
	ben.Sync()
	ana.Never("<message/>")

	ana.Set("ben@localhost", subscribe)
	publish(ben, "n", "c")
	ana.Await(news("ben", "n", "c"))
}
