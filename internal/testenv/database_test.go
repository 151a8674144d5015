package testenv

import (
	"database/sql"
	"fmt"
	"os"
	"os/exec"
	"path"
	"strings"
	"testing"
)

func TestDataOutlivesARestart(t *testing.T) { OnEachDatabase(t, testDataOutlivesARestart) }

func testDataOutlivesARestart(t *testing.T, start Start) {
	s := start(t)
	db, err := sql.Open("mysql", fmt.Sprintf("%s:%s@tcp(%s)/%s", User, Password, s.Addr(), path.Base(s.URL(t))))
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	s.Exec(t, "CREATE TABLE test1.t AS SELECT 7 AS n")
	s.Kill()
	if db.Ping() == nil {
		t.Fatal("a killed server answers")
	}
	s.Restart()
	var n int
	if err := db.QueryRow("SELECT n FROM t").Scan(&n); err != nil || n != 7 {
		t.Fatalf("got %d, %v; want 7", n, err)
	}
}

func TestMissingMySQLIsSkippedExceptInCI(t *testing.T) {
	for ci, want := range map[string]string{"": "--- SKIP", "true": "--- FAIL"} {
		cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=TestDataOutlivesARestart/MySQL")
		cmd.Env = append(os.Environ(), "TEST_MYSQL="+t.TempDir(), "CI="+ci, "GORACE=atexit_sleep_ms=0")
		if out, _ := cmd.Output(); !strings.Contains(string(out), want) || !strings.Contains(string(out), "micromamba create") {
			t.Errorf("with CI=%s:\n%s", ci, out)
		}
	}
}
