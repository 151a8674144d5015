package admin

import (
	"embed"
	"fmt"
	"net/http"
	"net/http/pprof"
)

//go:embed openapi.yaml dashboard
var files embed.FS

// apiRoutes are those that openapi.yaml describes under /api/v1. A test keeps the two the same.
func (s *Server) apiRoutes() map[string]http.Handler {
	return map[string]http.Handler{
		"GET /api/v1/status":                     answer(s.status),
		"GET /api/v1/host":                       answer(s.host),
		"POST /api/v1/reload":                    answer(s.reload),
		"GET /api/v1/presence/events":            http.HandlerFunc(s.streamEvents),
		"POST /api/v1/presence/query":            s.bounded(s.queryPresence),
		"GET /api/v1/accounts":                   s.bounded(s.listAccounts),
		"POST /api/v1/accounts":                  s.bounded(s.createAccount),
		"GET /api/v1/accounts/{jid}":             s.bounded(s.getAccount),
		"PATCH /api/v1/accounts/{jid}":           s.bounded(s.changeAccount),
		"DELETE /api/v1/accounts/{jid}":          s.bounded(s.deleteAccount),
		"POST /api/v1/accounts/{jid}/disconnect": s.bounded(s.disconnect),
		"POST /api/v1/contacts/make":             s.bounded(s.setContacts(true)),
		"POST /api/v1/contacts/break":            s.bounded(s.setContacts(false)),
		"POST /api/v1/messages":                  s.bounded(s.sendMessage),
	}
}

func (s *Server) routes() http.Handler {
	private := http.NewServeMux()
	for pattern, handler := range s.apiRoutes() {
		private.Handle(pattern, handler)
	}
	// Not pprof.Cmdline: the command line may hold the database's password.
	private.HandleFunc("GET /debug/pprof/", pprof.Index)
	private.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	private.HandleFunc("GET /debug/pprof/trace", pprof.Trace)

	mux := http.NewServeMux()
	mux.Handle("/api/", s.checkSite(s.checkToken(private)))
	mux.Handle("/debug/", s.checkSite(s.checkToken(private)))

	// Probes and Prometheus come by any name and have no token. These routes tell nothing about any user.
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", s.ready)
	mux.Handle("GET /metrics", s.metricsHandler())

	for path, name := range map[string]string{
		"/{$}": "dashboard/index.html", "/style.css": "dashboard/style.css", "/icon.svg": "dashboard/icon.svg",
		"/app.js": "dashboard/app.js", "/chart.js": "dashboard/chart.js", "/user.js": "dashboard/user.js",
		"/page.js": "dashboard/page.js", "/openapi.yaml": "openapi.yaml",
	} {
		mux.Handle("GET "+path, s.checkSite(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if name == "openapi.yaml" {
				w.Header().Set("Content-Type", "application/yaml")
			}
			http.ServeFileFS(w, r, files, name)
		})))
	}
	return mux
}

// ready does not depend on the database: in an outage every node would leave the balancer at once, and take with it
// the logins that the cache can still serve.
func (s *Server) ready(w http.ResponseWriter, _ *http.Request) {
	if phase := s.cfg.State().Phase; phase != Serving {
		http.Error(w, string(phase), http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ready")
}
