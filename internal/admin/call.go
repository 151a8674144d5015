package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"xmppd/internal/account"
	"xmppd/internal/stanza"
)

const maxBodyBytes = 8 << 20

// call answers one request with a status and a body to encode as JSON, which may be nil.
type call func(r *http.Request) (status int, body any, err error)

// failure is an error with its HTTP status.
type failure struct {
	status int
	text   string
}

func (f failure) Error() string { return f.text }

func badRequest(format string, args ...any) error {
	return failure{http.StatusBadRequest, fmt.Sprintf(format, args...)}
}

// explain tells the caller's mistakes from our own faults, which are worth another try.
func explain(err error) failure {
	if f, ok := errors.AsType[failure](err); ok {
		return f
	}
	refusal, refused := errors.AsType[stanza.Error](err)
	switch {
	case errors.Is(err, account.ErrNotFound):
		return failure{http.StatusNotFound, err.Error()}
	case errors.Is(err, account.ErrExists), errors.Is(err, account.ErrQuota), refused && refusal.Type != stanza.ErrInternal.Type:
		return failure{http.StatusConflict, err.Error()}
	}
	return failure{http.StatusServiceUnavailable, err.Error()}
}

func answer(c call) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), callTimeout)
		defer cancel()
		r = r.WithContext(ctx)
		r.Body = http.MaxBytesReader(w, r.Body, maxBodyBytes)
		status, body, err := c(r)
		if err != nil {
			writeError(w, explain(err))
			return
		}
		writeJSON(w, status, body)
	})
}

// bounded is answer for the calls that can wait for the database.
func (s *Server) bounded(c call) http.Handler {
	return answer(func(r *http.Request) (int, any, error) {
		select {
		case s.calls <- struct{}{}:
			defer func() { <-s.calls }()
			return c(r)
		default:
			return 0, nil, fmt.Errorf("%d calls are in progress already", maxAPICalls)
		}
	})
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	if body == nil {
		w.WriteHeader(status)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // it fails only if the caller has gone
}

func writeError(w http.ResponseWriter, f failure) {
	if f.status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "1")
	}
	writeJSON(w, f.status, map[string]string{"error": f.text})
}

// decode reads the request's body. An unknown field is an error, because it is most likely a misspelt one.
func decode[T any](r *http.Request) (body T, err error) {
	d := json.NewDecoder(r.Body)
	d.DisallowUnknownFields()
	if err = d.Decode(&body); err == nil {
		if _, err := d.Token(); !errors.Is(err, io.EOF) {
			return body, badRequest("the body goes on after its JSON object")
		}
		return body, nil
	}
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return body, failure{http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is over %d MiB", maxBodyBytes>>20)}
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
		return body, badRequest("%s cannot be a JSON %s", wrong.Field, wrong.Value)
	} else if ok || errors.Is(err, io.EOF) {
		return body, badRequest("the body must be a JSON object")
	}
	return body, badRequest("the body: %s", strings.TrimPrefix(err.Error(), "json: "))
}

// number reads an optional query parameter.
func number(r *http.Request, name string, fallback, most int) (int, error) {
	text := r.URL.Query().Get(name)
	if text == "" {
		return fallback, nil
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 || n > most {
		return 0, badRequest("%s must be a number from 1 to %d", name, most)
	}
	return n, nil
}

func parseJID(field, text string) (stanza.JID, error) {
	jid, err := stanza.ParseJID(text)
	if err != nil {
		return jid, badRequest("%s: %v", field, err)
	}
	return jid, nil
}

// served parses an address at one of the server's domains.
func (s *Server) served(field, text string) (stanza.JID, error) {
	jid, err := parseJID(field, text)
	if err == nil && !slices.Contains(s.cfg.Domains, jid.Domain()) {
		err = badRequest("%s: %s is not served here; the domains are %s", field, jid.Domain(), strings.Join(s.cfg.Domains, ", "))
	}
	return jid, err
}

// domain parses a field of that name. A user's address is refused, since it would stand for all of their domain.
func (s *Server) domain(text string) (string, error) {
	jid, err := s.served("domain", text)
	if err == nil && jid.String() != jid.Domain() {
		err = badRequest("domain: %.80q is not a domain such as %s", text, jid.Domain())
	}
	return jid.Domain(), err
}

// accountJID parses an address that an account could have.
func (s *Server) accountJID(field, text string) (stanza.JID, error) {
	if jid, err := parseJID(field, text); err == nil && (jid.Local() == "" || !jid.IsBare()) {
		return jid, badRequest("%s: %.80q is not a bare JID such as ana@%s", field, text, s.cfg.Domains[0])
	}
	return s.served(field, text)
}
