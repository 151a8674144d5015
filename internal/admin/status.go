package admin

import (
	"errors"
	"net/http"
	"time"

	"xmppd/sysctl"
)

// Status is the answer to GET /api/v1/status.
type Status struct {
	Version  string    `json:"version"`
	Started  time.Time `json:"started"`
	Domains  []string  `json:"domains"`
	Users    int64     `json:"users"`
	Sessions int64     `json:"sessions"`
	State
	Saturation Saturation `json:"saturation"`
	Samples    []Sample   `json:"samples"` // oldest first, and never empty
}

func (s *Server) status(r *http.Request) (int, any, error) {
	n, err := number(r, "samples", 1, maxSamples)
	if err != nil {
		return 0, nil, err
	}
	state := s.cfg.State()
	return http.StatusOK, Status{
		Version: s.cfg.Version, Started: s.history.started, Domains: s.cfg.Domains,
		Users: s.cfg.Metrics.Users.Load(), Sessions: s.cfg.Metrics.Sessions.Load(),
		State: state, Saturation: state.saturation(), Samples: s.history.last(n),
	}, nil
}

func (s *Server) host(r *http.Request) (int, any, error) {
	connections, err := number(r, "connections", 0, 100_000_000)
	if err != nil {
		return 0, nil, err
	}
	report, err := s.cfg.Host(connections)
	if errors.Is(err, sysctl.ErrUnsupported) {
		err = failure{http.StatusNotImplemented, err.Error()}
	}
	return http.StatusOK, report, err
}

func (s *Server) reload(r *http.Request) (int, any, error) {
	reloaded, err := s.cfg.Reload(r.Context())
	if err != nil {
		return 0, nil, failure{http.StatusUnprocessableEntity, err.Error()}
	}
	return http.StatusOK, reloaded, nil
}
