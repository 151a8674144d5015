package peers

import (
	"path/filepath"
	"strings"
	"testing"

	"xmppd/internal/testenv"
)

func TestBenchmarksDatabaseKeepsItsDataAndSettings(t *testing.T) {
	testenv.Need(t, "mariadbd", "mariadb-server")
	dir := filepath.Join(t.TempDir(), strings.Repeat("too-long-for-a-socket", 6))
	start := func() *Database {
		server, err := StartMariaDB(t.Context(), dir)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(server.Close)
		return server
	}
	first := start()
	if err := first.Recreate(t.Context(), "kept"); err != nil {
		t.Fatal(err)
	}
	first.Close()

	db, err := start().Open("kept")
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	var got string
	err = db.QueryRow("SELECT CONCAT_WS(' ', @@innodb_buffer_pool_size >> 20, @@innodb_log_file_size >> 20, " +
		"@@innodb_flush_log_at_trx_commit, @@innodb_doublewrite, @@character_set_server)").Scan(&got)
	if want := "1024 512 1 ON utf8mb4"; got != want {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}
