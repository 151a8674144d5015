package c2s

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/auth"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

// inline is an <authenticate/>, kept for what it asks to have done on success (XEP-0388 §2.3).
type inline struct {
	request xmlstream.Element
	client  string
	results []byte
}

func isTrue(value []byte) bool { return string(value) == "true" || string(value) == "1" }

func (s *stream) authenticate(el xmlstream.Element) {
	n, fast := s.setup, el.Child(nsFAST, "fast")
	n.inline = &inline{request: el.Clone(), client: el.Child(nsSASL2, "user-agent").AttrString("id")}
	count, _ := strconv.ParseUint(fast.AttrString("count"), 10, 64) // optional without TLS 0-RTT (XEP-0484 §3.4)
	n.exchange = s.srv.Auth.Start(auth.Request{
		Domain: n.domain, Mechanism: el.AttrString("mechanism"), Channel: s.channel(),
		From: n.from, Client: n.inline.client, Count: count, Invalidate: isTrue(fast.Attr("invalidate")),
	})
	initial := el.Child(nsSASL2, "initial-response")
	s.respond(nsSASL2, initial.Text(), initial.Exists())
}

// applyInline issues a token, resumes or binds, and then sends <success/> with all their results.
func (s *stream) applyInline(result auth.Result) {
	n := s.setup
	in := n.inline
	n.inline = nil
	succeed := func(resumed bool) {
		if s.closing {
			return
		}
		success, identity := []byte("<success xmlns='"+nsSASL2+"'>"), n.account.JID()
		if len(result.Data) > 0 {
			success = stanza.AppendText(success, "additional-data", base64.StdEncoding.EncodeToString(result.Data))
		}
		if s.session != nil {
			identity = s.session.JID().String()
		}
		s.write(string(append(stanza.AppendText(success, "authorization-identifier", identity), in.results...)) + "</success>")
		if !resumed { // XEP-0198 §9.2
			s.sendFeatures()
		}
	}
	bind := func() { s.bindInline(in, func() { succeed(false) }) }
	s.issueToken(in, result, func() {
		resume := in.request.Child(nsSM, "resume")
		if !resume.Exists() {
			bind()
			return
		}
		s.resume(resume, func(answer string) {
			if in.results = append(in.results, answer...); s.session != nil {
				succeed(true)
			} else {
				bind()
			}
		})
	})
}

// issueToken grants a FAST token that is asked for or due (XEP-0484 §3.3, §3.5). The login stands even if it cannot.
func (s *stream) issueToken(in *inline, result auth.Result, then func()) {
	mechanism := in.request.Child(nsFAST, "request-token").AttrString("mechanism")
	if mechanism == "" && result.Rotate {
		mechanism = in.request.AttrString("mechanism")
	}
	if result.External || !slices.Contains(s.srv.Auth.FastMechanisms(s.channel()), mechanism) {
		then()
		return
	}
	var token account.Token
	var late atomic.Bool
	s.briefly(result.Account, func(ctx context.Context) (err error) {
		if token, err = s.srv.Auth.IssueToken(ctx, result.Account, in.client, mechanism, late.Load); errors.Is(err, auth.ErrNoToken) {
			return nil
		}
		return err
	}, func(written bool) {
		if late.Store(true); written && token.Secret != "" {
			in.results = stanza.AppendAttr(append(in.results, "<token xmlns='"+nsFAST+"'"...), "token", token.Secret)
			in.results = append(stanza.AppendAttr(in.results, "expiry", token.Expires.UTC().Format(time.RFC3339)), "/>"...)
		}
		then()
	})
}

func (s *stream) bindInline(in *inline, then func()) { // XEP-0386 §3.2
	request := in.request.Child(nsBind2, "bind")
	if !request.Exists() {
		then()
		return
	}
	// A client gets the same resource each time, so that it replaces its own earlier session. Its id stays secret.
	bare, resource := s.setup.account.JID(), rand.Text()[:12]
	if in.client != "" {
		digest := sha256.Sum256([]byte(bare + "/" + in.client))
		resource = base64.RawURLEncoding.EncodeToString(digest[:9])
	}
	jid := stanza.Trusted(bare + "/" + resource)
	if tag := request.Child(nsBind2, "tag").Text(); tag != "" {
		if tagged, err := stanza.ParseJID(bare + "/" + tag + "/" + resource); err == nil {
			jid = tagged
		}
	}
	s.bind(jid, func(err error) {
		if err != nil {
			// Bind 2 has no way to fail but with the stream.
			why := stanza.StreamError{Condition: "resource-constraint", Reason: "bind-failed", Text: "Cannot bind a resource: " + err.Error()}
			if errors.Is(err, stanza.ErrNotAuthorized) {
				why.Condition = "not-authorized"
			}
			s.close(why)
			return
		}
		var results string
		for feature := range request.Children() {
			if feature.Is(nsSM, "enable") {
				results += s.enable(feature, true)
			} else if string(feature.NS()) == nsCSI {
				s.session.SetInactive(feature.Is(nsCSI, "inactive"))
			}
			for _, other := range s.srv.Router.Handlers.BindFeatures() {
				if other.NS == string(feature.NS()) {
					other.Enable(s.session, feature)
				}
			}
		}
		in.results = stanza.AppendRest(append(in.results, "<bound xmlns='"+nsBind2+"'"...), "bound", []byte(results))
		s.confirm(then)
	})
}

// confirm calls then once every node routes by what was enabled with the binding.
func (s *stream) confirm(then func()) {
	task := s.srv.Router.Confirm(s.session)
	if task == nil || !s.session.Has(session.Carbons) {
		then()
		return
	}
	s.backlog().unbound = true
	s.await(task, func(error) { // the login stands even if they could not be asked
		s.busy.unbound = false
		then()
	})
}
