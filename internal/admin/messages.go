package admin

import (
	"cmp"
	"crypto/rand"
	"errors"
	"net/http"
	"slices"

	"xmppd/internal/stanza"
)

func (s *Server) sendMessage(r *http.Request) (int, any, error) {
	m, err := decode[struct {
		To      string `json:"to"`
		From    string `json:"from"`
		Type    string `json:"type"`
		Subject string `json:"subject"`
		Body    string `json:"body"`
	}](r)
	if err != nil {
		return 0, nil, err
	}
	head := stanza.Head{Name: "message", Type: cmp.Or(m.Type, "chat"), ID: rand.Text()}
	if head.To, err = s.served("to", m.To); err != nil {
		return 0, nil, err
	}
	if head.From, err = s.served("from", cmp.Or(m.From, head.To.Domain())); err != nil {
		return 0, nil, err
	}
	switch {
	case head.To.Local() == "":
		return 0, nil, badRequest("to: %s is a domain, not a user", head.To)
	case !slices.Contains([]string{"chat", "normal", "headline"}, head.Type):
		return 0, nil, badRequest("type must be chat, normal or headline")
	}
	children, err := messageText(m.Subject, m.Body)
	if err != nil {
		return 0, nil, err
	}
	// A client is not told whether an account exists, but a back end wants to know.
	if _, err := s.cfg.Core.Load(r.Context(), head.To.Bare().String()); err != nil {
		return 0, nil, err
	}
	return http.StatusOK, map[string]string{"id": head.ID}, s.cfg.Core.SendMessage(r.Context(), head, children)
}

// Announcement is a message for everyone who is online. Each gets it from their own domain.
type Announcement struct {
	ID       string
	Domains  []string
	Children []byte
}

func (s *Server) announce(r *http.Request) (int, any, error) {
	m, err := decode[struct {
		Domain  string `json:"domain"`
		Subject string `json:"subject"`
		Body    string `json:"body"`
	}](r)
	if err != nil {
		return 0, nil, err
	}
	a := Announcement{ID: rand.Text(), Domains: s.cfg.Domains}
	if m.Domain != "" {
		domain, err := s.domain(m.Domain)
		if err != nil {
			return 0, nil, err
		}
		a.Domains = []string{domain}
	}
	if a.Children, err = messageText(m.Subject, m.Body); err != nil {
		return 0, nil, err
	}
	sessions, err := s.cfg.Core.Announce(r.Context(), a)
	incomplete := errors.Is(err, ErrIncomplete) // no 503, since a second try would reach the others twice
	if err != nil && !incomplete {
		return 0, nil, err
	}
	s.cfg.Log.Info("announcement through the API", "domains", a.Domains, "sessions", sessions)
	return http.StatusAccepted, Announced{a.ID, sessions, incomplete}, nil
}

// Announced is the answer to POST /api/v1/announcements.
type Announced struct {
	ID         string `json:"id"`
	Sessions   int    `json:"sessions"`
	Incomplete bool   `json:"incomplete,omitempty"`
}

func messageText(subject, body string) (children []byte, err error) {
	switch {
	case body == "":
		return nil, badRequest("body is empty")
	case !stanza.ValidText(subject) || !stanza.ValidText(body):
		return nil, badRequest("the text has a control character that XML cannot carry")
	case subject != "":
		children = stanza.AppendText(children, "subject", subject)
	}
	return stanza.AppendText(children, "body", body), nil
}
