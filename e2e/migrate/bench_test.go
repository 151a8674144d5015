package migrate

import (
	"bufio"
	"encoding/base64"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"time"

	"xmppd/internal/lab/peers"
	"xmppd/internal/load/population"
	"xmppd/internal/testenv"
	"xmppd/internal/xmpptest"
)

var (
	benchAccounts = flag.Int("accounts", 200_000, "how many accounts BenchmarkImport imports")
	benchContacts = flag.Int("contacts", 18, "how many contacts each of them has")
)

// BenchmarkImport runs "xmppd import" into an empty MariaDB database, and reports its time and peak RSS.
// Only the CSV files have plain passwords, whose keys must be derived.
func BenchmarkImport(b *testing.B) {
	testenv.Need(b, "mariadbd", "mariadb-server")
	ctx, dir := b.Context(), b.TempDir()
	binary := xmpptest.Binary(b)
	db, err := peers.StartMariaDB(ctx, b.TempDir())
	check(b, err)
	defer db.Close()
	graph, err := population.NewGraph(*benchAccounts, *benchContacts)
	check(b, err)
	people := peers.Accounts{Names: population.Names{Domain: peers.Domain, SharedPassword: "secret"}, Graph: graph, Count: *benchAccounts}

	run := func(b *testing.B, sources ...string) {
		for b.Loop() {
			b.StopTimer()
			check(b, db.Recreate(ctx, "xmppd"))
			cmd := exec.Command(binary, append([]string{"import", "--db", db.URL("xmppd"), "--data-dir", dir, "--domain", peers.Domain}, sources...)...)
			cmd.Stderr = os.Stderr
			b.StartTimer()
			began := time.Now()
			check(b, cmd.Run())
			b.StopTimer()
			b.ReportMetric(time.Since(began).Seconds(), "s")
			b.ReportMetric((cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds(), "CPU-s")
			b.ReportMetric(peakMB(cmd.ProcessState), "peak-RSS-MB")

			conn, err := db.Open("xmppd")
			check(b, err)
			var accounts, contacts int
			check(b, conn.QueryRow("SELECT (SELECT COUNT(*) FROM accounts), (SELECT COUNT(*) FROM contacts)").Scan(&accounts, &contacts))
			if conn.Close(); accounts != people.Count || contacts != people.Count**benchContacts {
				b.Fatalf("the database has %d accounts and %d contacts", accounts, contacts)
			}
			b.StartTimer()
		}
	}
	file := func(b *testing.B, name, head, tail string, each func(w io.Writer, i int)) string {
		f, err := os.Create(filepath.Join(b.TempDir(), name))
		check(b, err)
		defer f.Close()
		w := bufio.NewWriter(f)
		fmt.Fprintln(w, head)
		for i := 1; i <= people.Count; i++ {
			each(w, i)
		}
		fmt.Fprintln(w, tail)
		check(b, w.Flush())
		return f.Name()
	}

	b.Run("CSV", func(b *testing.B) {
		run(b, file(b, "accounts.csv", "jid,password", "", func(w io.Writer, i int) { fmt.Fprintf(w, "%s,pass%d\n", people.JID(i), i) }),
			file(b, "contacts.csv", "jid,contact", "", func(w io.Writer, i int) {
				for contact := range people.Contacts(i) {
					if contact > i {
						fmt.Fprintf(w, "%s,%s\n", people.JID(i), people.JID(contact))
					}
				}
			}))
	})
	b.Run("XEP-0227", func(b *testing.B) {
		credentials, err := people.Credentials(1)
		check(b, err)
		keys, encode := credentials.SHA1, base64.StdEncoding.EncodeToString
		run(b, file(b, "all.xml", "<server-data xmlns='urn:xmpp:pie:0'><host jid='localhost'>", "</host></server-data>", func(w io.Writer, i int) {
			fmt.Fprintf(w, "<user name='%s'><scram-credentials xmlns='urn:xmpp:pie:0#scram' mechanism='SCRAM-SHA-1'><iter-count>%d</iter-count>"+
				"<salt>%s</salt><server-key>%s</server-key><stored-key>%s</stored-key></scram-credentials><query xmlns='jabber:iq:roster'>",
				people.User(i), keys.Iterations, encode(keys.Salt), encode(keys.ServerKey), encode(keys.StoredKey))
			for contact := range people.Contacts(i) {
				fmt.Fprintf(w, "<item jid='%s' subscription='both'/>", people.JID(contact))
			}
			fmt.Fprintln(w, "</query></user>")
		}))
	})
	b.Run("ejabberd", func(b *testing.B) {
		testenv.Need(b, "ejabberdctl", "ejabberd")
		check(b, peers.SeedEjabberd(ctx, peers.Options{DB: db, Database: "ejabberd"}, people))
		run(b, db.URL("ejabberd"))
	})
}

func peakMB(state *os.ProcessState) float64 {
	peak := float64(state.SysUsage().(*syscall.Rusage).Maxrss)
	if runtime.GOOS != "darwin" { // which counts bytes
		peak *= 1024
	}
	return peak / 1e6
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
