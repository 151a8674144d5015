package transfer

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/xdg-go/scram"

	"xmppd/internal/account"
	"xmppd/internal/store"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// openStore opens SQLite if url is empty.
func openStore(t testing.TB, url string) *store.Store {
	t.Helper()
	db, err := store.Open(t.Context(), store.Options{URL: url, DataDir: t.TempDir()})
	check(t, err)
	t.Cleanup(func() { db.Close() })
	return db
}

// writeFiles takes pairs of name and content, and returns the paths.
func writeFiles(t testing.TB, pairs ...string) []string {
	t.Helper()
	dir := t.TempDir()
	var paths []string
	for pair := range slices.Chunk(pairs, 2) {
		path := filepath.Join(dir, pair[0])
		check(t, os.MkdirAll(filepath.Dir(path), 0o700))
		check(t, os.WriteFile(path, []byte(pair[1]), 0o600))
		paths = append(paths, path)
	}
	return paths
}

// mustImport returns the report and the problems, one to a line.
func mustImport(t testing.TB, db *store.Store, o Options, sources ...string) (*Report, string) {
	t.Helper()
	var problems strings.Builder
	o.Problem = func(line string) { problems.WriteString(line + "\n") }
	report, err := Import(t.Context(), db, sources, o)
	check(t, err)
	return report, problems.String()
}

func dumps(t testing.TB, db *store.Store) map[string]*account.Dump {
	t.Helper()
	all := map[string]*account.Dump{}
	check(t, db.Export(t.Context(), func(d *account.Dump) error {
		// Only the order within a node has a meaning.
		slices.SortStableFunc(d.Documents, func(a, b account.Document) int { return int(a.Kind) - int(b.Kind) })
		if d.Archive != nil { // it can be read only now
			var held spool
			for m, err := range d.Archive {
				check(t, err)
				held.held = append(held.held, m)
			}
			d.Archive = held.all
		}
		all[d.JID] = d
		return nil
	}))
	return all
}

func hasPassword(d *account.Dump, password string) bool {
	if d == nil || d.SHA1 == nil && d.SHA256 == nil {
		return false
	}
	for i, keys := range []*account.Keys{d.SHA1, d.SHA256} {
		if keys == nil {
			continue
		}
		client, _ := []scram.HashGeneratorFcn{scram.SHA1, scram.SHA256}[i].NewClientUnprepped("", password, "")
		want, err := client.GetStoredCredentialsWithError(scram.KeyFactors{Salt: string(keys.Salt), Iters: keys.Iterations})
		if err != nil || !slices.Equal(want.StoredKey, keys.StoredKey) || !slices.Equal(want.ServerKey, keys.ServerKey) {
			return false
		}
	}
	return true
}

// describe is one line for each thing that an account holds, besides its keys and dates.
func describe(d *account.Dump) string {
	if d == nil {
		return "no account"
	}
	var lines []string
	for _, c := range d.Contacts {
		state := []string{subscriptions[c.State&account.Both]}
		for i, bit := range []account.State{account.PendingOut, account.PendingIn, account.Approved, account.Listed} {
			if c.State.Has(bit) {
				state = append(state, []string{"out", "in", "approved", "listed"}[i])
			}
		}
		lines = append(lines, strings.TrimSpace(fmt.Sprintf("%s %s %q %q %s", c.JID, strings.Join(state, "+"), c.Name, c.Groups, c.Request)))
	}
	for _, jid := range d.Blocked {
		lines = append(lines, "blocks "+jid)
	}
	for _, doc := range d.Documents {
		lines = append(lines, strings.Join(strings.Fields(fmt.Sprintf("%s: %s %s %s", documentKinds[doc.Kind], doc.Node, doc.ID, doc.XML)), " "))
	}
	for _, m := range d.Waiting {
		lines = append(lines, m.XML)
	}
	return strings.Join(lines, "\n")
}

func wantAccount(t testing.TB, d *account.Dump, lines ...string) {
	t.Helper()
	if got, want := describe(d), strings.Join(lines, "\n"); got != want {
		t.Errorf("the account holds\n%s\nwant\n%s", got, want)
	}
}

// wantProblems expects exactly one problem for each of parts, in order.
func wantProblems(t testing.TB, problems string, parts ...string) {
	t.Helper()
	lines := slices.Collect(strings.Lines(problems))
	if !slices.EqualFunc(lines, parts, strings.Contains) {
		t.Errorf("the problems are\n%s\nwant\n%s", problems, strings.Join(parts, "\n"))
	}
}

func wantCounts(t testing.TB, got, want Counts) {
	t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("counted %v, want %v", got, want)
	}
}
