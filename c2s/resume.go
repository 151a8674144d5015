package c2s

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/framing"
	"xmppd/internal/router"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
	"xmppd/session"
)

var errResumedElsewhere = stanza.StreamError{Condition: "conflict", Reason: "resumed", Text: "The session was resumed on another stream"}

func smFailure(err stanza.Error) string { // XEP-0198 §6
	return "<failed xmlns='" + nsSM + "'><" + string(err.Condition) + " xmlns='" + stanza.NSStanzas + "'/></failed>"
}

// manage handles the elements of stream management (XEP-0198).
func (s *stream) manage(el xmlstream.Element) {
	handled, enabled := s.handledCount()
	switch name := string(el.Name()); {
	case name == "r" && enabled:
		s.answerRequest(handled)
	case name == "a" && s.takenAlready():
	case name == "a" && enabled:
		if h, ok := s.count(el); ok {
			s.closeOn(s.session.Acknowledge(h))
		}
	case name == "enable" && s.session != nil && !enabled:
		s.enable(el, false)
	case name == "resume" && s.session == nil && s.setup.account != nil:
		s.resume(el, s.write)
	case name == "r" || name == "a" || name == "enable" || name == "resume":
		s.answer(smFailure(stanza.ErrUnexpectedRequest))
	default:
		s.close(framing.ErrUnknown)
	}
}

func (s *stream) handledCount() (handled uint32, enabled bool) {
	if s.session == nil {
		return 0, false
	}
	return s.session.HandledCount()
}

func (s *stream) count(el xmlstream.Element) (h uint32, ok bool) {
	if h, ok = readCount(el); !ok {
		s.close(stanza.StreamError{Condition: "bad-format", Text: "The 'h' must be a number below 2^32"})
	}
	return h, ok
}

func readCount(el xmlstream.Element) (h uint32, ok bool) {
	n, err := strconv.ParseUint(el.AttrString("h"), 10, 32)
	return uint32(n), err == nil
}

func (s *stream) closeOn(err error) bool {
	why, is := errors.AsType[stanza.StreamError](err)
	if is {
		s.close(why)
	}
	return is
}

// enable starts stream management (XEP-0198 §3). It queues the answer, or returns it for Bind 2 to send.
func (s *stream) enable(el xmlstream.Element, inline bool) (answer string) {
	var id string
	timeout := s.srv.Router.Limits.Get().ResumeTimeout
	if wish, err := strconv.ParseUint(el.AttrString("max"), 10, 31); err == nil && wish > 0 {
		timeout = min(timeout, time.Duration(wish)*time.Second)
	}
	answer = "<enabled xmlns='" + nsSM + "'/>"
	if isTrue(el.Attr("resume")) {
		id = rand.Text()
		answer = fmt.Sprintf("<enabled xmlns='%s' id='%s' resume='true' max='%d'/>", nsSM, id, max(timeout/time.Second, 1))
	}
	if !inline {
		s.session.EnableAcks(id, timeout, answer)
	} else if s.session.EnableAcks(id, timeout, "") {
		return answer
	}
	return ""
}

// resume takes a session over (XEP-0198 §5), and calls then with <resumed/> or <failed/>.
func (s *stream) resume(el xmlstream.Element, then func(answer string)) {
	id := el.AttrString("previd")
	h, ok := s.count(el)
	if !ok {
		return
	}
	s.withAccount(func(_ *account.Snapshot, err error) {
		if err != nil {
			then(smFailure(stanza.ErrInternal))
		} else {
			s.attach(id, h, s.srv.Cluster != nil, then)
		}
	})
}

func (s *stream) attach(id string, h uint32, fetch bool, then func(answer string)) {
	if s.closing {
		return
	}
	r, bare := s.srv.Router, stanza.Trusted(s.setup.account.JID())
	// Only the account's own sessions are looked at, so an id is of no use to anyone else.
	for former := range r.Directory.Find(bare.String()).Sessions {
		if !former.Resumes(id) {
			continue
		}
		switch handled, err := former.Attach(s, h); {
		case err == nil:
			s.adopt(former)
			s.owe(resumedDebts, r.Limits.Get().StanzaBytes)
			then(fmt.Sprintf("<resumed xmlns='%s' previd='%s' h='%d'/>", nsSM, id, handled))
			return
		case errors.Is(err, session.ErrAttached):
			// The count of handled stanzas is final only once the former stream has stopped.
			resume := s.suspend()
			again := func() { resume(func() { s.attach(id, h, fetch, then) }) }
			if link := former.Link(); link != nil {
				link.Release(errResumedElsewhere, again)
			} else {
				again()
			}
			return
		case s.closeOn(err):
			return
		default:
			handled, _ = former.HandledCount()
			r.NoteEnded(bare, id, handled)
		}
	}
	if handled, ended := r.Ended(bare, id); ended { // so that the client does not send again what has arrived
		then(strings.Replace(smFailure(stanza.ErrItemNotFound), ">", fmt.Sprintf(" h='%d'>", handled), 1))
		return
	}
	if !fetch {
		then(smFailure(stanza.ErrItemNotFound))
		return
	}
	s.await(&router.Task{Pool: r.Pools.Wait, Run: func(ctx context.Context) (*router.Task, error) {
		s.srv.Cluster.Fetch(ctx, bare, id)
		return nil, nil
	}}, func(error) { s.attach(id, h, false, then) })
}
