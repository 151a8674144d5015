package tsung

import (
	"slices"
	"strings"
	"testing"

	"github.com/xdg-go/scram"

	"xmppd/internal/account"
	"xmppd/internal/store"
)

func TestSeedMakesMutualContactsAndCanBeRepeated(t *testing.T) {
	ctx := t.Context()
	options := SeedOptions{DataDir: t.TempDir(), Domain: "Example.Test", Users: 10, Contacts: 3}
	seed := func(want int) {
		t.Helper()
		done := 0
		options.Progress = func(users int) { done += users }
		if written, err := Seed(ctx, options); err != nil || written != want || done != options.Users {
			t.Fatalf("wrote %d and reported %d, want %d and %d: %v", written, done, want, options.Users, err)
		}
	}
	seed(10)
	seed(0)

	st, err := store.Open(ctx, store.Options{DataDir: options.DataDir})
	if err != nil {
		t.Fatal(err)
	}
	defer st.Close()
	load := func(jid string) *account.Record {
		t.Helper()
		record, err := st.Load(ctx, jid)
		if err != nil {
			t.Fatal(jid, err)
		}
		return record
	}
	user := load("user7@example.test")
	client, _ := scram.SHA256.NewClient("user7", "pass7", "")
	keys, _ := client.GetStoredCredentialsWithError(scram.KeyFactors{Salt: string(user.SHA256.Salt), Iters: 4096})
	if !slices.Equal(keys.StoredKey, user.SHA256.StoredKey) || len(user.Contacts) != 3 {
		t.Errorf("user7 does not have the password pass7 and 3 contacts: %+v", user)
	}
	for _, contact := range user.Contacts {
		if !slices.ContainsFunc(load(contact.JID).Contacts, func(c account.Contact) bool { return c.JID == user.JID && c.State.Has(account.Both) }) {
			t.Errorf("%s does not have user7 as a contact", contact.JID)
		}
	}

	options.Users, options.Contacts, options.SharedPassword = 600, 4, "shared"
	if _, err := Seed(ctx, options); err == nil || !strings.Contains(err.Error(), "--overwrite") {
		t.Fatalf("seeding differently over the same accounts gave %v", err)
	}
	options.Overwrite = true
	seed(600)
	if first, last := load("user1@example.test"), load("user600@example.test"); !slices.Equal(first.SHA1.StoredKey, last.SHA1.StoredKey) {
		t.Error("a shared password has different keys")
	}
}

func BenchmarkSeed(b *testing.B) {
	const users = 20_000
	for b.Loop() {
		if _, err := Seed(b.Context(), SeedOptions{DataDir: b.TempDir(), Domain: "localhost", Users: users, Contacts: 18, SharedPassword: "shared"}); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(b.N)*users/b.Elapsed().Seconds(), "accounts/s")
}
