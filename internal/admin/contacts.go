package admin

import (
	"fmt"
	"net/http"

	"golang.org/x/sync/errgroup"

	"xmppd/internal/stanza"
)

const (
	maxPairs    = 10_000
	pairsAtOnce = 4 // leaves the database's other connections to logins
)

type failedPair struct {
	Index int    `json:"index"`
	Error string `json:"error"`
	Retry bool   `json:"retry"`
}

// setContacts gives each pair its own transaction, so one that fails does not hold back the others.
func (s *Server) setContacts(mutual bool) call {
	return func(r *http.Request) (int, any, error) {
		pairs, err := s.readPairs(r)
		if err != nil {
			return 0, nil, err
		}
		errs := make([]error, len(pairs))
		var group errgroup.Group
		group.SetLimit(pairsAtOnce)
		for i, pair := range pairs {
			group.Go(func() error {
				if errs[i] = r.Context().Err(); errs[i] == nil {
					errs[i] = s.cfg.Core.SetMutual(r.Context(), pair[0], pair[1], mutual)
				}
				return nil
			})
		}
		_ = group.Wait() // the errors are in errs

		result := struct {
			Done   int          `json:"done"`
			Failed []failedPair `json:"failed"`
		}{Failed: []failedPair{}}
		for i, err := range errs {
			if err == nil {
				result.Done++
				continue
			}
			result.Failed = append(result.Failed, failedPair{i, err.Error(), explain(err).status == http.StatusServiceUnavailable})
		}
		return http.StatusOK, result, nil
	}
}

func (s *Server) readPairs(r *http.Request) ([][2]stanza.JID, error) {
	body, err := decode[struct {
		Pairs [][]string `json:"pairs"`
	}](r)
	if err != nil {
		return nil, err
	}
	if body.Pairs == nil || len(body.Pairs) > maxPairs {
		return nil, badRequest("pairs must be a list of at most %d", maxPairs)
	}
	pairs := make([][2]stanza.JID, len(body.Pairs))
	for i, texts := range body.Pairs {
		field := fmt.Sprintf("pairs[%d]", i)
		if len(texts) != 2 {
			return nil, badRequest("%s must be two JIDs", field)
		}
		for side, text := range texts {
			if pairs[i][side], err = s.accountJID(field, text); err != nil {
				return nil, err
			}
		}
		if pairs[i][0] == pairs[i][1] {
			return nil, badRequest("%s names one account twice", field)
		}
	}
	return pairs, nil
}
