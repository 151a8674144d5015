package admin_test

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"

	"xmppd/internal/admin"
	"xmppd/internal/xmpptest"
)

// api is a real server, with a client that holds every request and answer to the description that the server gives.
type api struct {
	*xmpptest.Server
	t           *testing.T
	url, token  string
	description *openapi3.T
	router      routers.Router
}

// succeeded has the operations that some call has seen succeed.
var succeeded sync.Map

func startAPI(t *testing.T, options ...xmpptest.Option) *api {
	t.Helper()
	a := &api{Server: xmpptest.Start(t, options...), t: t}
	a.url = "http://" + a.AdminAddr()
	a.token = must[string](t)(admin.ReadToken(a.Settings.AdminTokenPath()))
	text := must[[]byte](t)(io.ReadAll(must[*http.Response](t)(http.Get(a.url + "/openapi.yaml")).Body))
	a.description = must[*openapi3.T](t)(openapi3.NewLoader().LoadFromData(text))
	a.router = must[routers.Router](t)(legacy.NewRouter(a.description)) // which validates it
	return a
}

func must[T any](t *testing.T) func(T, error) T {
	return func(v T, err error) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return v
	}
}

// open sends a request such as "GET /healthz", and checks all of the answer but its body.
func (a *api) open(line, body string, status int) (*http.Response, *openapi3filter.RequestValidationInput) {
	a.t.Helper()
	method, path, _ := strings.Cut(line, " ")
	request := must[*http.Request](a.t)(http.NewRequestWithContext(a.t.Context(), method, a.url+path, strings.NewReader(body)))
	request.Header.Set("Authorization", "Bearer "+a.token)
	request.Header.Set("Content-Type", "application/json")
	route, parameters, err := a.router.FindRoute(request)
	if err != nil {
		a.t.Fatalf("%s is not described: %v", line, err)
	}
	input := &openapi3filter.RequestValidationInput{
		Request: request, PathParams: parameters, Route: route,
		Options: &openapi3filter.Options{AuthenticationFunc: openapi3filter.NoopAuthenticationFunc, SkipSettingDefaults: true},
	}
	if status < 300 {
		if err := openapi3filter.ValidateRequest(a.t.Context(), input); err != nil {
			a.t.Fatalf("%s goes against the description: %v", line, err)
		}
		succeeded.Store(route.Operation.OperationID, true)
	}
	response := must[*http.Response](a.t)(http.DefaultClient.Do(request))
	a.t.Cleanup(func() { response.Body.Close() })
	if response.StatusCode != status {
		text, _ := io.ReadAll(response.Body)
		a.t.Fatalf("%s %.100s: %d %s, want %d", line, body, response.StatusCode, text, status)
	}
	return response, input
}

// call expects an answer with that status, which holds each of wants.
func (a *api) call(line, body string, status int, wants ...string) []byte {
	a.t.Helper()
	response, input := a.open(line, body, status)
	text := must[[]byte](a.t)(io.ReadAll(response.Body))
	if err := openapi3filter.ValidateResponse(a.t.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: input, Status: status, Header: response.Header, Body: io.NopCloser(bytes.NewReader(text)),
		Options: &openapi3filter.Options{IncludeResponseStatus: true},
	}); err != nil {
		a.t.Errorf("the answer to %s goes against the description: %v", line, err)
	}
	for _, want := range wants {
		if !bytes.Contains(text, []byte(want)) {
			a.t.Errorf("%s: %.500s lacks %s", line, text, want)
		}
	}
	return text
}

// conforms checks JSON against one of the description's schemas.
func (a *api) conforms(schema string, text []byte) {
	a.t.Helper()
	var value any
	if err := json.Unmarshal(text, &value); err != nil {
		a.t.Fatal(err)
	}
	if err := a.description.Components.Schemas[schema].Value.VisitJSON(value); err != nil {
		a.t.Errorf("%s is no %s: %v", text, schema, err)
	}
}
