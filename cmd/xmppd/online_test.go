package main

import (
	"path/filepath"
	"regexp"
	"testing"

	"xmppd/internal/xmpptest"
)

func TestSessionsAreListedToldAndKicked(t *testing.T) {
	srv := xmpptest.Start(t, xmpptest.Users("ana", "a#?%b"))
	t.Setenv("XMPPD_DATA_DIR", srv.Settings.DataDir)
	t.Setenv("XMPPD_ADMIN_LISTEN", srv.AdminAddr())
	expectRun(t, "", 0, "There are no sessions.", "user", "online")
	desk, phone := srv.Over(xmpptest.StartTLS).Online("ana/desk"), srv.Online("ana/my phone&co")
	odd := srv.Over(xmpptest.WebSocket).Login("a#?%b/web")

	want := regexp.MustCompile(`^SESSION +PRESENCE +ADDRESS +STARTED +TLS +STREAM
a#\?%b@localhost/web +unavailable +127.0.0.1 +20\S+ +none +websocket
ana@localhost/desk +online +127.0.0.1 +20\S+ +1.3 +tcp
ana@localhost/my phone&co +online +127.0.0.1 +20\S+ +none +tcp
$`)
	if got := expectRun(t, "", 0, "", "user", "online"); !want.MatchString(got) {
		t.Errorf("the list is:\n%s", got)
	}
	expectRun(t, "", 0, `{"jid":"ana@localhost","resource":"desk","available":true`, "user", "online", "Ana@localhost", "--json")
	expectRun(t, "", 1, "not a bare JID such as ana@localhost", "user", "online", "ana")

	expectRun(t, "", 0, "on its way to 2 sessions.", "user", "announce", "Back at <12>")
	desk.Await(`<message from="localhost"><body>Back at &lt;12&gt;</body></message>`)
	expectRun(t, "", 1, "not UTF-8", "user", "announce", "caf\xe9")

	expectRun(t, "", 1, "ana@localhost/tablet has no session", "user", "kick", "ana@localhost/tablet")
	expectRun(t, "", 0, "Ended 1 session of ana@localhost.", "user", "kick", phone.JID)
	phone.AwaitStreamError("policy-violation")
	desk.Sync()
	expectRun(t, "", 0, "Ended 1 session", "user", "kick", odd.Bare())
	odd.AwaitStreamError("policy-violation")

	expectRun(t, "", 1, "no server answers at 127.0.0.1:0", "user", "online", "--admin-listen", "127.0.0.1:0")
}

func TestReloadCommandSaysWhatCameOfIt(t *testing.T) {
	file := filepath.Join(t.TempDir(), "xmppd.toml")
	const base = "data-dir = 'data'\n"
	writeFile(t, file, base)
	t.Setenv("XMPPD_CONFIG", file)
	t.Setenv("XMPPD_ADMIN_LISTEN", startServe(t).await(`admin-listen=(\S+)`))
	expectRun(t, "", 0, "no setting has a new value", "reload")
	writeFile(t, file, base+"max-resources = 3\nloops = 1\n")
	expectRun(t, "", 0, "new values for max-resources.\nThese change only at a restart: loops.", "reload")
	writeFile(t, file, base+"tls-cert = 'missing.pem'\ntls-key = 'missing.pem'\n")
	expectRun(t, "", 1, "tls-cert: ", "reload")
}
