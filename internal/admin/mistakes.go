package admin

import (
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

const maxWarnings = 8

// warnOfParameters names the query parameters that a route ignores (RFC 7234 §5.5). Refusing them would break callers
// that have always sent one.
func warnOfParameters(to route) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		warn := func(text string) { w.Header().Add("Warning", fmt.Sprintf("299 xmppd %q", text)) }
		query, err := url.ParseQuery(r.URL.RawQuery)
		if err != nil {
			warn("a part of the query is ignored, since it has a semicolon or a bad escape")
		}
		unknown := slices.DeleteFunc(slices.Sorted(maps.Keys(query)), func(name string) bool { return slices.Contains(to.parameters, name) })
		for _, name := range unknown[:min(len(unknown), maxWarnings)] {
			warn(fmt.Sprintf("the unknown query parameter %.80s is ignored", url.QueryEscape(name)))
		}
		to.ServeHTTP(w, r)
	})
}

// explainMisses answers an unknown route or method as the API answers other mistakes.
func explainMisses(mux *http.ServeMux) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, pattern := mux.Handler(r); pattern != "" {
			mux.ServeHTTP(w, r)
			return
		}
		var allowed []string
		for _, method := range []string{http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPatch, http.MethodDelete} {
			if _, pattern := mux.Handler(&http.Request{Method: method, Host: r.Host, URL: r.URL}); pattern != "" {
				allowed = append(allowed, method)
			}
		}
		if allowed == nil {
			writeError(w, failure{http.StatusNotFound, fmt.Sprintf("there is no route %.200s; /openapi.yaml lists them", r.URL.Path)})
			return
		}
		methods := strings.Join(allowed, ", ")
		w.Header().Set("Allow", methods)
		writeError(w, failure{http.StatusMethodNotAllowed, fmt.Sprintf("%.200s takes %s, not %.20s", r.URL.Path, methods, r.Method)})
	})
}
