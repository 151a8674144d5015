package testenv

import (
	"database/sql"
	"fmt"
	"path"
	"testing"
)

func TestDataOutlivesARestart(t *testing.T) {
	s := MariaDB(t)
	db, err := sql.Open("mysql", fmt.Sprintf("%s:%s@tcp(%s)/%s", User, Password, s.Addr(), path.Base(s.URL(t))))
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	if _, err := db.Exec("CREATE TABLE t AS SELECT 7 AS n"); err != nil {
		t.Fatal(err)
	}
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
