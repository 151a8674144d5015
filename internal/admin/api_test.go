package admin_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"xmppd/internal/account"
	"xmppd/internal/admin"
	"xmppd/internal/config"
	"xmppd/internal/limits"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

func TestAPIFollowsItsDescription(t *testing.T) {
	ran, scenarios := 0, map[string]func(*testing.T){
		"presence": queryPresence, "last seen": queryLastSeen, "events": followEvents, "accounts": manageAccounts,
		"contacts": makeAndBreakContacts, "messages": sendMessages, "node": watchNode, "bad requests": refuseBadRequests,
		"outage": answerInAnOutage, "sessions": describeSessions, "pages of sessions": pageSessions, "announcements": announce,
	}
	for name, scenario := range scenarios {
		t.Run(name, func(t *testing.T) { ran++; scenario(t) })
	}
	routes := admin.Routes()
	for path, item := range startAPI(t).description.Paths.Map() {
		for method, operation := range item.Operations() {
			routes = slices.DeleteFunc(routes, func(route string) bool { return route == method+" "+path })
			linuxOnly := operation.OperationID == "checkHost" && runtime.GOOS != "linux"
			if _, ok := succeeded.Load(operation.OperationID); !ok && ran == len(scenarios) && !linuxOnly {
				t.Errorf("no scenario calls %s %s", method, path)
			}
		}
	}
	if len(routes) > 0 {
		t.Errorf("not described: %v", routes)
	}
}

func queryPresence(t *testing.T) {
	a := startAPI(t, xmpptest.Users("ana", "cy"), xmpptest.Account("ben", func(d *account.Dump) {
		d.Activity = account.Activity{JID: d.JID, At: time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC), Status: "Good night"}
	}))
	a.Login("cy/quiet")
	phone, desk := a.Online("ana/phone"), a.Online("ana/desk")
	phone.Send(`<presence><show>dnd</show><status>Fish &amp; chips</status><priority>5</priority></presence>`)
	desk.Await(`<presence from="ana@localhost/phone"><show>dnd</show></presence>`)

	jids := []string{"ANA@localhost/any", "ben@localhost", "cy@localhost", "dee@other.test"}
	for len(jids) < 10_000 {
		jids = append(jids, fmt.Sprintf("nobody%d@localhost", len(jids)))
	}
	body, _ := json.Marshal(map[string][]string{"jids": jids})
	answer := a.call("POST /api/v1/presence/query", string(body), 200,
		`"ana@localhost":{"online":true,"show":"dnd","status":"Fish \u0026 chips","resources":[{"resource":"phone"`,
		`"ben@localhost":{"online":false,"status":"Good night","last_seen":"2026-01-02T03:04:05Z"}`,
		`"cy@localhost":{"online":false,"resources":[{"resource":"quiet","available":false`, `"dee@other.test":{"online":false}`)
	if n := strings.Count(string(answer), `"online":`); n != len(jids) {
		t.Errorf("%d answers for %d JIDs", n, len(jids))
	}
	a.call("POST /api/v1/presence/query", strings.Replace(string(body), "[", `["one@more",`, 1), 400, "at most 10000")
}

// The clock stands still, so the departure is never written to the database.
func queryLastSeen(t *testing.T) {
	a := startAPI(t, xmpptest.Mutual("ana", "ben"), xmpptest.FakeClock())
	ana, ben := a.Online("ana/desk"), a.Online("ben/desk")
	ana.Send(`<presence type="unavailable"><status>Back soon</status></presence>`)
	ben.Await(`<presence from="ana@localhost/desk" type="unavailable"/>`)
	ana.Close()
	a.call("POST /api/v1/presence/query", `{"jids":["ana@localhost"]}`, 200,
		`"online":false,"status":"Back soon"`, `"last_seen":"`+a.Clock.Now().UTC().Format(time.RFC3339Nano))
}

func followEvents(t *testing.T) {
	posts := make(chan []byte, 100)
	hook := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		posts <- body
	}))
	t.Cleanup(hook.Close)
	a := startAPI(t, xmpptest.Users("ana", "ben"), xmpptest.Set(func(s *config.Settings) { s.WebhookURL, s.WebhookSecret = hook.URL, "key" }))
	stream, _ := a.open("GET /api/v1/presence/events?jid=ana@localhost", "", 200)
	lines := bufio.NewScanner(stream.Body)
	expect := func(want string) {
		t.Helper()
		for lines.Scan() && lines.Text() != "event: presence" {
		}
		lines.Scan()
		data := strings.TrimPrefix(lines.Text(), "data: ")
		if a.conforms("Event", []byte(data)); !strings.Contains(data, want) {
			t.Fatalf("got %s, want %s", data, want)
		}
	}
	a.Online("ben/desk")
	phone, desk := a.Online("ana/phone"), a.Online("ana/desk")
	expect(`"jid":"ana@localhost","online":true,"resource":"phone","available":true`)
	expect(`"resource":"desk"`)
	phone.Drop()
	expect(`"online":true,"resource":"phone","available":false`)
	desk.Send(`<presence type="unavailable"><status>Bye</status></presence>`)
	expect(`"online":false,"resource":"desk","available":false,"status":"Bye"`)

	first := <-posts
	if strings.Contains(string(first), `"gap":true,"events":[]`) { // the news of the start went ahead by itself
		first = <-posts
	}
	if a.conforms("WebhookBatch", first); !strings.Contains(string(first), `"events":[{"jid":"ben@localhost","online":true`) {
		t.Errorf("the webhook got %s", first)
	}
}

func manageAccounts(t *testing.T) {
	a := startAPI(t, xmpptest.Mutual("ben", "cy"))
	login := func(password, want string) {
		t.Helper()
		if got := a.Connect("ana").Plain("ana", password); got.Name != want && got.Condition() != want {
			t.Fatalf("login with %q: %s, want %s", password, got, want)
		}
	}
	login(xmpptest.Password, "not-authorized") // and that is now cached
	a.call("POST /api/v1/accounts", `{"jid":"Ana@localhost","password":"`+xmpptest.Password+`"}`, 201, `"jid":"ana@localhost"`)
	a.call("POST /api/v1/accounts", `{"jid":"ana@localhost","password":"other"}`, 409)
	a.call("POST /api/v1/accounts", `{"jid":"dee@localhost"}`, 201)
	a.call("GET /api/v1/accounts/dee@localhost", "", 200, `"has_password":false`)
	a.call("GET /api/v1/accounts?limit=2", "", 200, `"ana@localhost"`, `"next":"ben@localhost"`)
	if last := a.call("GET /api/v1/accounts?limit=2&domain=localhost&after=ben@localhost", "", 200, `"dee@`); strings.Contains(string(last), "next") {
		t.Errorf("the last page is %s", last)
	}

	phone, desk := a.Online("ana/phone"), a.Online("ana/desk")
	a.call("POST /api/v1/accounts/ana@localhost/disconnect?resource=phone", "", 204)
	phone.AwaitStreamError("policy-violation")
	desk.Sync()
	a.call("PATCH /api/v1/accounts/ana@localhost", `{"suspended":true}`, 204)
	desk.AwaitEnd()
	login(xmpptest.Password, "account-disabled")
	a.call("PATCH /api/v1/accounts/ana@localhost", `{"suspended":false,"password":"new"}`, 204)
	login(xmpptest.Password, "not-authorized")
	login("new", "success")

	ben, cy := a.Online("ben/desk"), a.Online("cy/desk")
	a.call("GET /api/v1/accounts/ben@localhost", "", 200, `"resource":"desk"`, `"roster":[{"jid":"cy@localhost","subscription":"both"}]`)
	a.call("DELETE /api/v1/accounts/cy@localhost", "", 204)
	cy.AwaitEnd()
	ben.Await(`<presence from="cy@localhost/desk" type="unavailable"/>`)
	a.call("GET /api/v1/accounts/ben@localhost", "", 200, `"subscription":"none"`)
	a.call("GET /api/v1/accounts/cy@localhost", "", 404)
	a.call("DELETE /api/v1/accounts/cy@localhost", "", 404)
}

func makeAndBreakContacts(t *testing.T) {
	a := startAPI(t, xmpptest.Users("ana", "ben", "cy"), xmpptest.Limits(func(l *limits.Limits) { l.Contacts = 1 }))
	ana, ben := a.Online("ana/desk"), a.Online("ben/desk")
	const pair = `["ana@localhost","ben@localhost"]`
	a.call("POST /api/v1/contacts/make", `{"pairs":[`+pair+`,["cy@localhost","nobody@localhost"],`+pair+`]}`, 200,
		`"done":2`, `[{"index":1,`, `no such account","retry":false}]`)
	ana.Await(`<iq type="set"><query xmlns="jabber:iq:roster"><item jid="ben@localhost" subscription="both"/></query></iq>`)
	ana.Await(`<presence from="ben@localhost/desk" type="!"/>`)
	ben.Await(`<presence from="ana@localhost/desk" type="!"/>`)
	a.call("POST /api/v1/contacts/make", `{"pairs":[["cy@localhost","ana@localhost"]]}`, 200, `"done":0`, `"retry":false`)

	a.call("POST /api/v1/contacts/break", `{"pairs":[`+pair+`]}`, 200, `"done":1,"failed":[]`)
	ben.Await(`<iq type="set"><query xmlns="jabber:iq:roster"><item jid="ana@localhost" subscription="remove"/></query></iq>`)
	ana.Await(`<presence from="ben@localhost/desk" type="unavailable"/>`)
}

func sendMessages(t *testing.T) {
	a := startAPI(t, xmpptest.Users("ana"))
	ana := a.Online("ana/desk")
	a.call("POST /api/v1/messages", `{"to":"ana@localhost","body":"</body><x/> & é"}`, 200)
	if m := ana.Await(`<message from="localhost" type="chat"/>`); m.Child("body").Text != "</body><x/> & é" {
		t.Errorf("got %s", m)
	}
	a.call("POST /api/v1/messages", `{"to":"ana@localhost/desk","from":"game@localhost","type":"normal","subject":"Turn","body":"Yours"}`, 200)
	ana.Await(`<message from="game@localhost"><subject>Turn</subject><body>Yours</body></message>`)
	a.call("POST /api/v1/messages", `{"to":"nobody@localhost","body":"x"}`, 404)
	a.call("POST /api/v1/messages", `{"to":"ana@localhost","body":"`+strings.Repeat("x", 256<<10)+`"}`, 409, "max-stanza-size")
}

func watchNode(t *testing.T) {
	a := startAPI(t, xmpptest.Users("ana"), xmpptest.Limits(func(l *limits.Limits) { l.Connections = 1 }))
	a.Online("ana/desk")
	a.call("GET /healthz", "", 200)
	a.call("GET /readyz", "", 200)
	a.call("GET /metrics", "", 200, "\nxmppd_users 1\n", `xmppd_saturation{resource="connections"} 1`, `xmppd_streams{state="bound"} 1`,
		"\nxmppd_cache_misses_total 1\n")
	a.call("GET /api/v1/status?samples=10", "", 200, `"users":1`, `"kind":"sqlite","up":true`)
	a.call("POST /api/v1/reload", "", 200)
	if runtime.GOOS == "linux" {
		a.call("GET /api/v1/host?connections=99000000", "", 200, `"ok":false`)
	}
	a.token = "wrong"
	a.call("GET /api/v1/status", "", 401)
}

func refuseBadRequests(t *testing.T) {
	a := startAPI(t, xmpptest.Users("ana"))
	for _, c := range [][3]string{
		{"POST /api/v1/presence/query", ``, "must be a JSON object"},
		{"POST /api/v1/presence/query", `{"jid":[]}`, `unknown field \"jid\"`},
		{"POST /api/v1/presence/query", `{"jids":"ana@localhost"}`, "jids cannot be a JSON string"},
		{"POST /api/v1/presence/query", `{"jids":[]} {}`, "goes on"},
		{"POST /api/v1/presence/query", `{"jids":["a@b","@"]}`, "jids[1]"},
		{"POST /api/v1/accounts", `{"jid":"ben@other.test"}`, "not served"},
		{"POST /api/v1/accounts", `{"jid":"ben"}`, "not a bare JID"},
		{"POST /api/v1/accounts", `{"jid":"ben@localhost","password":""}`, "empty"},
		{"PATCH /api/v1/accounts/ana@localhost", `{}`, "give password"},
		{"GET /api/v1/accounts?limit=1001", ``, "limit must be"},
		{"POST /api/v1/contacts/make", `{"pairs":[["ana@localhost"]]}`, "two JIDs"},
		{"POST /api/v1/contacts/make", `{"pairs":[["ana@localhost","ANA@localhost"]]}`, "twice"},
		{"POST /api/v1/messages", `{"to":"ana@localhost","body":"\u0000"}`, "control character"},
		{"POST /api/v1/messages", `{"to":"ana@localhost","from":"bank@other.test","body":"x"}`, "not served"},
		{"POST /api/v1/messages", `{"to":"ana@localhost","type":"error","body":"x"}`, "type must be"},
	} {
		a.call(c[0], c[1], 400, c[2])
	}
	a.call("POST /api/v1/messages", `{"body":"`+strings.Repeat("x", 8<<20), 413)
}

func answerInAnOutage(t *testing.T) {
	db := testenv.MariaDB(t)
	a := startAPI(t, xmpptest.Database(db.URL(t)), xmpptest.Users("ana", "ben"))
	a.Online("ana/desk")
	db.Kill()
	a.call("POST /api/v1/presence/query", `{"jids":["ana@localhost","ben@localhost"]}`, 200, `"online":true`, `"last_seen_missing":true`)
	a.call("POST /api/v1/accounts", `{"jid":"cy@localhost"}`, 503)
	a.call("POST /api/v1/contacts/make", `{"pairs":[["ana@localhost","ben@localhost"]]}`, 200, `"retry":true`)
	a.call("GET /api/v1/accounts/ana@localhost", "", 200)
	a.call("GET /readyz", "", 200)
	xmpptest.Eventually(t, "the outage shows", func() bool {
		return strings.Contains(string(a.call("GET /metrics", "", 200)), "\nxmppd_database_up 0\n")
	})
}
