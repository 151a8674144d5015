package server_test

import (
	"context"
	"testing"

	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xmpptest"
	"xmppd/session"
)

// echo sends each message back. CONTRIBUTING.md quotes it.
type echo struct{ speak func(xml []byte) error }

func (e echo) Route(in *router.Inbound) (*router.Task, error) {
	if in.Name != "message" || in.Type == "error" {
		return nil, stanza.ErrServiceUnavailable
	}
	return nil, e.speak(in.Reply(in.Type).Append(nil, stanza.AppendText(nil, "body", in.Element.Child(stanza.NSClient, "body").Text())))
}

func (echo) Away() error { return nil }

func (echo) Tell(*session.Session, stanza.JID, *session.Stanza, bool) {}

func TestAServiceInTheProcess(t *testing.T) {
	srv := xmpptest.Start(t, xmpptest.Users("ana", "ben"))
	r := srv.Router()
	err := r.Attach("echo.localhost", echo{func(xml []byte) error { return r.Speak("echo.localhost", xml) }})
	if err != nil || r.Attach("echo.localhost", echo{}) == nil || r.Attach("localhost", echo{}) == nil {
		t.Fatalf("a domain must have exactly one destination: %v", err)
	}
	desk, phone := srv.Online("ana/desk"), srv.Online("ana/phone")
	phone.Set("", "<enable xmlns='urn:xmpp:carbons:2'/>")
	if items := desk.Get("localhost", "<query xmlns='http://jabber.org/protocol/disco#items'/>"); items.Child("query", "item").Attr["jid"] != "echo.localhost" {
		t.Errorf("discovery does not list it: %v", items)
	}

	desk.Send("<message to='a@echo.localhost' type='chat'><body>&lt;hi</body></message>")
	desk.Await("<message from='a@echo.localhost' type='chat'><body>&lt;hi</body></message>")
	phone.Await("<message><sent xmlns='urn:xmpp:carbons:2'/></message>")
	phone.Await("<message><received xmlns='urn:xmpp:carbons:2'/></message>")
	if got := desk.IQ("get", "echo.localhost", "<ping xmlns='urn:xmpp:ping'/>").Condition(); got != "service-unavailable" {
		t.Errorf("its refusal came as %q", got)
	}

	speak := func(xml string) error {
		borrowed := []byte(xml)
		defer clear(borrowed)
		return r.Speak("echo.localhost", borrowed)
	}
	desk.Set("", "<block xmlns='urn:xmpp:blocking'><item jid='echo.localhost'/></block>")
	if speak("<message from='a@echo.localhost' to='ana@localhost/desk'><body>blocked</body></message>") == nil ||
		speak("<message from='ben@localhost' to='ana@localhost/desk'><body>forged</body></message>") == nil {
		t.Error("a blocked or forged message was taken")
	}
	desk.Never("<message><body/></message>")

	if err := speak("<message to='ben@localhost' type='chat'><body>later</body><stanza-id xmlns='urn:xmpp:sid:0' by='ben@localhost' id='1'/></message>"); err != nil {
		t.Fatal(err)
	}
	if m := srv.Online("ben").Await("<message from='echo.localhost'><body>later</body></message>"); m.Child("stanza-id").Attr["id"] == "1" {
		t.Errorf("a forged id passed: %v", m)
	}

	r.Detach("echo.localhost")
	if got := srv.Login("ben").IQ("get", "echo.localhost", "<ping xmlns='urn:xmpp:ping'/>"); got.Child("error", "text").Text != "No service is switched on at echo.localhost" {
		t.Errorf("after it has gone: %v", got)
	}
}

// picky refuses each stanza, on a worker.
type picky struct {
	echo
	r *router.Router
}

func (p picky) Route(*router.Inbound) (*router.Task, error) {
	return p.r.SQL(func(context.Context) error { return stanza.ErrNotAcceptable }), nil
}

func TestWhatAServiceRefusesLaterIsNeitherCopiedNorWithdrawn(t *testing.T) {
	srv := xmpptest.Start(t, xmpptest.Users("ana"))
	r := srv.Router()
	if err := r.Attach("picky.localhost", picky{r: r}); err != nil || r.Attach("Mixed.localhost", echo{}) == nil || r.Attach("", echo{}) == nil {
		t.Fatalf("only a normalised domain can be attached: %v", err)
	}
	desk, phone := srv.Online("ana/desk"), srv.Online("ana/phone")
	phone.Set("", "<enable xmlns='urn:xmpp:carbons:2'/>")
	desk.Send("<message to='picky.localhost' type='chat'><body>hi</body></message><presence to='picky.localhost'/>")
	desk.Await("<message type='error'/>")
	desk.Await("<presence type='error'/>")
	phone.Never("<message/>")
	if targets := r.Directory.Find(desk.Bare()).Session(stanza.Trusted(desk.JID)).Targets(); len(targets) > 0 {
		t.Errorf("it is owed a farewell: %v", targets)
	}
}
