package main

import (
	"io"
	"log/slog"
	"net"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"xmppd/internal/admin"
	"xmppd/internal/clock"
	"xmppd/internal/metrics"
)

// addAdminPort asks a port that has every optional part. The tests of package admin hold the server to its description.
func (f facts) addAdminPort(t *testing.T) {
	t.Helper()
	counters := new(metrics.Set)
	counters.Closes.Inc("eof")
	counters.Limited.Inc("depth")
	port := admin.Start(admin.Config{
		Token: "token", Webhook: admin.Webhook{URL: "http://127.0.0.1:0"}, Events: new(admin.Events), Metrics: counters,
		Clock: clock.NewFake(), Log: slog.New(slog.DiscardHandler),
		State: func() admin.State {
			return admin.State{Phase: admin.Serving, Usage: map[string]float64{"loops": 0}, Queues: map[string]int{"sql": 0}, Cluster: new(admin.Cluster)}
		},
	})
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	port.Serve(listener)
	t.Cleanup(func() { port.Close(t.Context()) })
	ask := func(method, path string) (status int, allowed string, body []byte) {
		request := must(http.NewRequestWithContext(t.Context(), method, "http://"+listener.Addr().String()+path, nil))
		request.Header.Set("Authorization", "Bearer token")
		response := must(http.DefaultClient.Do(request))
		defer response.Body.Close()
		return response.StatusCode, response.Header.Get("Allow"), must(io.ReadAll(response.Body))
	}
	get := func(path string) []byte {
		status, _, body := ask(http.MethodGet, path)
		f.add("route GET %s answers %d", path, status)
		return body
	}
	get("/")
	get("/debug/pprof/heap")
	f.addMetrics(string(get("/metrics")))
	f.addRoutes(must(openapi3.NewLoader().LoadFromData(get("/openapi.yaml"))), func(method, path string) bool {
		_, allowed, _ := ask(http.MethodOptions, path) // which no route takes
		return strings.Contains(allowed, method)
	})
}

func (f facts) addMetrics(text string) {
	const name = `((?:xmppd|process)_\w+)`
	for _, m := range regexp.MustCompile(`(?m)^# TYPE `+name+` (\w+)`).FindAllStringSubmatch(text, -1) {
		f.add("metric %s is a %s", m[1], m[2])
	}
	// All of a series' labels are one fact, since a further one changes what a query matches.
	values := regexp.MustCompile(`="[^"]*"`)
	for _, m := range regexp.MustCompile(`(?m)^`+name+`(\{.*\})? `).FindAllStringSubmatch(text, -1) {
		f.add("metric %s%s", m[1], values.ReplaceAllString(m[2], ""))
	}
}

func (f facts) addRoutes(api *openapi3.T, served func(method, path string) bool) {
	for path, item := range api.Paths.Map() {
		for method, operation := range item.Operations() {
			route := "route " + method + " " + path
			if served(method, path) {
				f.add("%s", route)
			}
			if operation.Security == nil {
				f.add("%s needs the token", route)
			}
			for _, p := range slices.Concat(item.Parameters, operation.Parameters) {
				f.addSchema(route+" ?"+p.Value.Name, p.Value.Schema.Value, true)
				if p.Value.Required {
					f.add("%s needs %s", route, p.Value.Name)
				}
			}
			if body := operation.RequestBody; body != nil {
				f.add("%s needs a body", route)
				f.addSchema(route+" body", body.Value.Content.Get("application/json").Schema.Value, true)
			}
			for status, response := range operation.Responses.Map() {
				f.add("%s answers %s", route, status)
				for kind, content := range response.Value.Content {
					f.addSchema(route+" "+status+" "+kind+" ", content.Schema.Value, false)
				}
			}
		}
	}
	for _, name := range []string{"Event", "WebhookBatch"} { // which no route refers to
		f.addSchema("schema "+name+" ", api.Components.Schemas[name].Value, false)
	}
}

// addSchema adds a value that is sent to the server, or comes from it, and all that it holds.
func (f facts) addSchema(at string, s *openapi3.Schema, sent bool) {
	value := strings.TrimSpace(at) + " is " + strings.TrimSpace(strings.Join(s.Type.Slice(), " or ")+" "+s.Format)
	f.add("%s", value)
	for _, choice := range s.Enum {
		f.add("%s and may be %v", value, choice)
	}
	for _, name := range s.Required {
		if sent {
			f.add("%s needs %s", value, name)
		} else {
			f.add("%s.%s is always there", at, name)
		}
	}
	for name, field := range s.Properties {
		f.addSchema(at+"."+name, field.Value, sent)
	}
	if s.Items != nil {
		f.addSchema(at+"[]", s.Items.Value, sent)
	}
	if each := s.AdditionalProperties.Schema; each != nil {
		f.addSchema(at+".*", each.Value, sent)
	}
}
