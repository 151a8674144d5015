package cluster

import (
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"xmppd/internal/admin"
	"xmppd/internal/config"
	"xmppd/internal/xmpptest"
)

func TestMain(m *testing.M) { xmpptest.Main(m) }

// service is nodes that share a database and an admin token.
type service struct {
	t         *testing.T
	db        string
	tokenFile string
	nodes     []*xmpptest.Process
}

func newService(t *testing.T, db string) *service {
	return &service{t: t, db: db, tokenFile: filepath.Join(t.TempDir(), "admin.token")}
}

// start runs a node for each NATS URL, and waits until they have met.
func start(t *testing.T, db string, urls []string, options ...xmpptest.Option) *service {
	t.Helper()
	s := newService(t, db)
	for _, url := range urls {
		s.add(url, options...)
	}
	s.awaitGroup(s.nodes...)
	return s
}

func (s *service) add(url string, options ...xmpptest.Option) *xmpptest.Process {
	s.t.Helper()
	node := xmpptest.StartProcess(s.t, append([]xmpptest.Option{
		xmpptest.Database(s.db), xmpptest.Unthrottled(),
		xmpptest.Set(func(set *config.Settings) { set.NATS, set.AdminTokenFile = url, s.tokenFile }),
	}, options...)...)
	s.nodes = append(s.nodes, node)
	return node
}

// in hands the service to a subtest.
func (s service) in(t *testing.T) *service { s.t = t; return &s }

func (s *service) at(node int) xmpptest.Endpoint { return s.nodes[node].In(s.t) }

func (s *service) balanced() xmpptest.Endpoint {
	var all []xmpptest.Endpoint
	for _, node := range s.nodes {
		all = append(all, node.Endpoint)
	}
	return xmpptest.Across(s.t, all...)
}

// awaitGroup waits until each of the nodes lists that many.
func (s *service) awaitGroup(nodes ...*xmpptest.Process) {
	s.t.Helper()
	for _, node := range nodes {
		xmpptest.Eventually(s.t, "the nodes agree on who is there", func() bool { return len(s.status(node).Cluster.Nodes) == len(nodes) })
	}
}

func (s *service) status(node *xmpptest.Process) admin.Status {
	s.t.Helper()
	return call[admin.Status](s, node, "GET /status", "")
}

// attempt calls the API. route is a method and a path.
func (s *service) attempt(node *xmpptest.Process, route, body string) *http.Response {
	s.t.Helper()
	token, err := os.ReadFile(s.tokenFile)
	if err != nil {
		s.t.Fatal(err)
	}
	method, path, _ := strings.Cut(route, " ")
	request, err := http.NewRequestWithContext(s.t.Context(), method, "http://"+node.Settings.AdminListen+"/api/v1"+path, strings.NewReader(body))
	if err != nil {
		s.t.Fatal(err)
	}
	request.Header.Set("Authorization", "Bearer "+strings.TrimSpace(string(token)))
	request.Header.Set("Content-Type", "application/json")
	request.Close = true // nodes are restarted on the same port
	response, err := (&http.Client{Timeout: 2 * xmpptest.Patience}).Do(request)
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { response.Body.Close() })
	return response
}

// request is an attempt that must succeed.
func (s *service) request(node *xmpptest.Process, route, body string) io.ReadCloser {
	s.t.Helper()
	response := s.attempt(node, route, body)
	if response.StatusCode/100 != 2 {
		text, _ := io.ReadAll(response.Body)
		s.t.Fatalf("%s: %s %s", route, response.Status, text)
	}
	return response.Body
}

func call[Answer any](s *service, node *xmpptest.Process, route, body string) (answer Answer) {
	s.t.Helper()
	response := s.request(node, route, body)
	defer response.Close()
	if err := json.NewDecoder(response).Decode(&answer); err != nil {
		s.t.Fatalf("%s: %v", route, err)
	}
	return answer
}

const chat = "<message type='chat' to='%s'><body>%s</body></message>"

func awaitChat(c *xmpptest.Client, body string) xmpptest.Element {
	return c.Await("<message type='chat'><body>%s</body></message>", body)
}

func setPassword(c *xmpptest.Client, user, password string) {
	c.Set("", "<query xmlns='jabber:iq:register'><username>"+user+"</username><password>"+password+"</password></query>")
}
