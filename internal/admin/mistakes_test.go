package admin

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
)

func TestUnknownRouteOrMethodGetsAJSONError(t *testing.T) {
	p := startPort(t, Webhook{})
	for _, c := range []struct {
		method, path string
		status       int
		text, allow  string
	}{
		{"GET", "/api/v1/acounts", 404, "no route /api/v1/acounts", ""},
		{"GET", "/api/v1/accounts/", 404, "no route", ""},
		{"GET", "/v1/accounts", 404, "no route", ""},
		{"GET", "/api/v1/presence/query", 405, "takes POST, not GET", "POST"},
		{"PUT", "/api/v1/accounts/ana@localhost", 405, "not PUT", "GET, HEAD, PATCH, DELETE"},
		{"POST", "/metrics", 405, "not POST", "GET, HEAD"},
	} {
		response := p.open(c.method, c.path)
		var answer struct{ Error string }
		err := json.NewDecoder(response.Body).Decode(&answer)
		if err != nil || response.StatusCode != c.status || !strings.Contains(answer.Error, c.text) || response.Header.Get("Allow") != c.allow {
			t.Errorf("%s %s: %s %q, allowing %q (%v)", c.method, c.path, response.Status, answer.Error, response.Header.Get("Allow"), err)
		}
	}
}

func TestIgnoredParametersAreNamed(t *testing.T) {
	p := startPort(t, Webhook{})
	for query, want := range map[string][]string{
		"samples=1":          nil,
		"sample=1&samples=1": {`299 xmppd "the unknown query parameter sample is ignored"`},
		"a%0D%0A%22=1":       {`299 xmppd "the unknown query parameter a%0D%0A%22 is ignored"`},
		"samples=1;x=2":      {`299 xmppd "a part of the query is ignored, since it has a semicolon or a bad escape"`},
	} {
		response := p.open("GET", "/api/v1/status?"+query)
		if got := response.Header.Values("Warning"); response.StatusCode != http.StatusOK || !slices.Equal(got, want) {
			t.Errorf("%s: %s, %q", query, response.Status, got)
		}
	}
	if got := p.open("GET", "/api/v1/status?a&b&c&d&e&f&g&h&i&j").Header.Values("Warning"); len(got) != maxWarnings {
		t.Errorf("%d warnings", len(got))
	}
}

func TestRoutesReadTheParametersThatAreDescribed(t *testing.T) {
	description, err := openapi3.NewLoader().LoadFromFile("openapi.yaml")
	if err != nil {
		t.Fatal(err)
	}
	for pattern, route := range new(Server).apiRoutes() {
		method, path, _ := strings.Cut(pattern, " ")
		var described []string
		for _, p := range description.Paths.Value(path).GetOperation(method).Parameters {
			if p.Value.In == "query" {
				described = append(described, p.Value.Name)
			}
		}
		if !slices.Equal(route.parameters, described) {
			t.Errorf("%s reads %v, and is described with %v", pattern, route.parameters, described)
		}
	}
}
