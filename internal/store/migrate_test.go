package store

import "testing"

func testNewerFormatIsRefused(t *testing.T, e *env) {
	e.exec("INSERT INTO xmppd_format VALUES (?)", format+1)
	e.exec("DROP TABLE secrets") // as that release might have
	says(t, errOf(Open(t.Context(), e.options)), "from a newer xmppd")
	equal(t, e.count("xmppd_format"), format+1)
	says(t, errOf(e.Secret(t.Context(), "x")), "secrets")
}
