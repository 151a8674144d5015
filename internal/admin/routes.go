package admin

import (
	"embed"
	"fmt"
	"net/http"
	"net/http/pprof"
)

//go:embed openapi.yaml dashboard
var files embed.FS

// route is a handler, and the query parameters that it reads.
type route struct {
	http.Handler
	parameters []string
}

// apiRoutes are those that openapi.yaml describes under /api/v1. A test keeps the two the same.
func (s *Server) apiRoutes() map[string]route {
	to := func(h http.Handler, parameters ...string) route { return route{h, parameters} }
	return map[string]route{
		"GET /api/v1/status":                     to(answer(s.status), "samples"),
		"GET /api/v1/host":                       to(answer(s.host), "connections"),
		"POST /api/v1/reload":                    to(answer(s.reload)),
		"GET /api/v1/presence/events":            to(http.HandlerFunc(s.streamEvents), "jid", "domain"),
		"POST /api/v1/presence/query":            to(s.bounded(s.queryPresence)),
		"GET /api/v1/sessions":                   to(s.bounded(s.listSessions), "jid", "domain", "after", "limit"),
		"GET /api/v1/accounts":                   to(s.bounded(s.listAccounts), "domain", "after", "limit"),
		"POST /api/v1/accounts":                  to(s.bounded(s.createAccount)),
		"GET /api/v1/accounts/{jid}":             to(s.bounded(s.getAccount)),
		"PATCH /api/v1/accounts/{jid}":           to(s.bounded(s.changeAccount)),
		"DELETE /api/v1/accounts/{jid}":          to(s.bounded(s.deleteAccount)),
		"POST /api/v1/accounts/{jid}/disconnect": to(s.bounded(s.disconnect), "resource"),
		"POST /api/v1/contacts/make":             to(s.bounded(s.setContacts(true))),
		"POST /api/v1/contacts/break":            to(s.bounded(s.setContacts(false))),
		"POST /api/v1/messages":                  to(s.bounded(s.sendMessage)),
		"POST /api/v1/announcements":             to(s.bounded(s.announce)),
	}
}

func (s *Server) routes() http.Handler {
	private := http.NewServeMux()
	for pattern, route := range s.apiRoutes() {
		private.Handle(pattern, warnOfParameters(route))
	}
	// Not pprof.Cmdline: the command line may hold the database's password.
	private.HandleFunc("GET /debug/pprof/", pprof.Index)
	private.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	private.HandleFunc("GET /debug/pprof/trace", pprof.Trace)

	mux := http.NewServeMux()
	mux.Handle("/api/", s.checkSite(s.checkToken(explainMisses(private))))
	mux.Handle("/debug/", s.checkSite(s.checkToken(explainMisses(private))))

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
	return explainMisses(mux)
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
