package admin

import (
	"cmp"
	"crypto/rand"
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
	case m.Body == "":
		return 0, nil, badRequest("body is empty")
	case !stanza.ValidText(m.Subject) || !stanza.ValidText(m.Body):
		return 0, nil, badRequest("the text has a control character that XML cannot carry")
	}
	// A client is not told whether an account exists, but a back end wants to know.
	if _, err := s.cfg.Core.Load(r.Context(), head.To.Bare().String()); err != nil {
		return 0, nil, err
	}

	var children []byte
	if m.Subject != "" {
		children = stanza.AppendText(children, "subject", m.Subject)
	}
	children = stanza.AppendText(children, "body", m.Body)
	return http.StatusOK, map[string]string{"id": head.ID}, s.cfg.Core.SendMessage(r.Context(), head, children)
}
