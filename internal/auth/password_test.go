package auth

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"xmppd/internal/account"
)

const ana = "ana@localhost"

// eachMechanism runs a test with each way of proving a password.
func eachMechanism(t *testing.T, test func(w *world, login func(name, password string) Result)) {
	t.Run("PLAIN", func(t *testing.T) {
		w := newWorld(t)
		test(w, w.plain)
	})
	for _, kind := range []*keyKind{sha1Keys, sha256Keys} {
		t.Run(kind.name, func(t *testing.T) {
			w := newWorld(t)
			test(w, func(name, password string) Result { return w.scram(kind, name, password) })
		})
	}
}

func TestOnlyTheRightPasswordOpensAnAccount(t *testing.T) {
	eachMechanism(t, func(w *world, login func(name, password string) Result) {
		w.add("ana", "secret")
		w.add("a,b=c", "I\u00adX\u00a0ﬁ")
		w.wrote(w.store.Create(t.Context(), "keyless@localhost", account.Credentials{}))
		w.want(login("Ana", "secret"), ana)
		w.want(login(ana, "secret"), ana)
		w.wantSteps("") // a cached user needs no worker
		w.want(login("a,b=c", "\u2168 fi"), "a,b=c@localhost")
		wrong := w.want(login("ana", "Secret"), "not-authorized")
		for _, name := range []string{"nobody", "keyless", "ana@elsewhere.example", ana + "/desk", "an a"} {
			if r := w.want(login(name, "secret"), "not-authorized"); r.Text != wrong.Text {
				w.t.Errorf("%s is told %q", name, r.Text)
			}
		}

		w.wrote(w.store.SetSuspended(t.Context(), ana, true))
		w.want(login("ana", "wrong"), "not-authorized")
		w.want(login("ana", "secret"), "account-disabled")
		w.want(login("ana", "secret"), "account-disabled")
		w.wrote(w.store.SetSuspended(t.Context(), ana, false))
		w.wrote(w.store.SetPassword(t.Context(), ana, w.keys("new")))
		w.want(login("ana", "secret"), "not-authorized")
		w.want(login("ana", "new"), ana)
	})
}

func TestOutageIsNeverAWrongPassword(t *testing.T) {
	eachMechanism(t, func(w *world, login func(name, password string) Result) {
		w.add("ana", "secret")
		w.add("ben", "secret")
		w.want(login("ana", "secret"), ana)
		w.store.Close()
		for range 100 { // nor does it count as one
			w.want(login("ben", "secret"), "temporary-auth-failure")
		}
		w.want(login("ana", "secret"), ana)
	})
}

func TestPlainDoesTheSameWorkForUnknownUsers(t *testing.T) {
	w := newWorld(t)
	w.add("ana", "secret")
	w.want(w.plain("ana", "secret"), ana)
	w.wantSteps("rc")
	w.want(w.plain("nobody", "secret"), "not-authorized")
	w.wantSteps("rc")
	for _, name := range []string{"ana", "nobody"} {
		w.want(w.plain(name, "wrong"), "not-authorized")
		w.wantSteps("c")
	}
}

func TestStaleWorkIsDropped(t *testing.T) {
	w := newWorld(t)
	w.add("ana", "secret")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	derive := w.begin("PLAIN").Step([]byte("\x00ana\x00secret")).Later(t.Context())
	w.want(derive.Later(ctx), "temporary-auth-failure")
}

func TestChangeDuringALoginWins(t *testing.T) {
	w := newWorld(t)
	w.add("ana", "secret")
	for _, change := range []func(){
		func() { w.wrote(w.store.SetPassword(t.Context(), ana, w.keys("secret"))) },
		func() { w.remove("ana"); w.add("ana", "secret") },
		func() { w.remove("ana") },
	} {
		prove := w.converse("SCRAM-SHA-1", w.client(sha1Keys, "ana", "secret", "").NewConversation())
		derive := w.begin("PLAIN").Step([]byte("\x00ana\x00secret"))
		change()
		w.want(prove(), "not-authorized")
		w.want(w.finish(derive), "not-authorized")
	}
}

func TestAuthzidCannotChangeWhoYouAre(t *testing.T) { // RFC 6120 §6.3.8
	w := newWorld(t)
	w.add("ana", "secret")
	w.add("ben", "secret")
	for authzid, outcome := range map[string]string{
		"ANA@localhost": ana, "ben@localhost": "invalid-authzid", "ana@elsewhere.example": "invalid-authzid", ana + "/desk": "invalid-authzid",
	} {
		w.want(w.send(w.begin("PLAIN"), authzid+"\x00ana\x00secret"), outcome)
		w.want(w.converse("SCRAM-SHA-256", w.client(sha256Keys, "ana", "secret", authzid).NewConversation())(), outcome)
	}
}

func TestProtocolFaults(t *testing.T) { // RFC 6120 §6.5
	w := newWorld(t)
	w.add("ana", "secret")
	for _, mechanism := range []string{"", "plain", "DIGEST-MD5", "SCRAM-SHA-1-PLUS", "HT-SHA-256-EXPR"} {
		w.want(w.begin(mechanism).Step(nil), "invalid-mechanism")
	}
	for mechanism, messages := range map[string][]string{
		"PLAIN":           {"", "ana\x00secret", "\x00ana\x00secret\x00"},
		"HT-SHA-256-NONE": {"", "ana\x00short", "ana\x00" + strings.Repeat("x", 32)},
		"SCRAM-SHA-1":     {"", "n,,n=ana", "n,,n=ana,r=", "n,,n=ana,x=1", "q,,n=ana,r=1", "n,,m=1,n=ana,r=1", "n,,n=a=b,r=1", "p=tls-unique,,n=ana,r=1"},
	} {
		for _, message := range messages {
			w.want(w.send(w.begin(mechanism), message), "malformed-request")
		}
	}
	x := w.begin("SCRAM-SHA-1")
	w.want(w.send(x, "n,,n=ana,r=1"), "")
	w.want(w.send(x, "nonsense"), "malformed-request")

	x = w.begin("PLAIN")
	w.want(x.Step(nil), "")
	w.want(w.send(x, "\x00ana\x00wrong"), "not-authorized")
	w.want(w.send(x, "\x00ana\x00secret"), "malformed-request") // one exchange, one guess
}

func TestPasswordPreparation(t *testing.T) { // RFC 4013 §3
	for password, want := range map[string]string{
		"I\u00adX": "IX", "USER": "USER", "\u00aa": "a", "\u2168": "IX", "e\u0301\u1680\u1806": "é ",
		"\u0627\u0031": "\u0627\u0031", "ª😀🈚ª": "a😀🈚a",
	} {
		if got, err := prepare(password); got != want {
			t.Errorf("%q: got %q, %v; want %q", password, got, err, want)
		}
	}
	for _, password := range []string{"", "\u00ad", "a\u0007", "\xff", strings.Repeat("x", maxPasswordBytes+1)} {
		if _, err := Derive(password, 1); !errors.Is(err, ErrBadPassword) {
			t.Errorf("%q: got %v", password, err)
		}
	}
}

// These keys were made from importedPassword by the SCRAM code of ejabberd 23.01 and Prosody 0.12.
const importedPassword = "grüß\u00a0\u2168\u00adx"

var (
	ejabberdSHA1   = imported("0123456789abcdef", 4096, "bx4pK2Nf7QyaB072hdoz88YeNYg=", "McAiLBRS53pYA0KksRo7J0l2l9Y=")
	ejabberdSHA256 = imported("0123456789abcdef", 4096,
		"eAAh34f4yEyB3rcp7+/3Ul5pVleseEBG4tcBGOVnqyc=", "95c1EegUAdLHHBET+Y906aB0DCIkZj6XPSro8vIr7cg=")
	prosodySHA1 = imported("6f1c2a9e-52b1-4c0e-9d3a-7b8e4f5a6c7d", 10000, "Ki49vZIstGtMfecEtvyj4R7y+Q4=", "fF2/E7BpymRosWy3zPJ3hvysMiE=")
)

func imported(salt string, iterations int, stored, server string) *account.Keys {
	k := &account.Keys{Salt: []byte(salt), Iterations: iterations}
	k.StoredKey, _ = base64.StdEncoding.DecodeString(stored)
	k.ServerKey, _ = base64.StdEncoding.DecodeString(server)
	return k
}

func TestImportedKeysWorkAndAreCompleted(t *testing.T) {
	for _, c := range []account.Credentials{{SHA1: ejabberdSHA1}, {SHA1: prosodySHA1}, {SHA256: ejabberdSHA256}} {
		w := newWorld(t, func(c *Config) { c.Domains = append(c.Domains, "other.example") })
		w.wrote(w.store.Create(t.Context(), ana, c))
		check(t, w.surveyDomains(t.Context()))
		withheld := c.SHA256 == nil
		if slices.Contains(w.Mechanisms("localhost", w.from), "SCRAM-SHA-256") == withheld || strings.Contains(w.log.String(), "withheld") != withheld {
			t.Errorf("offered %v, logged %q", w.Mechanisms("localhost", w.from), &w.log)
		}
		if !slices.Contains(w.Mechanisms("other.example", w.from), "SCRAM-SHA-256") {
			t.Error("another domain is affected")
		}
		w.want(w.scram(preferred(c), "ana", importedPassword), ana)
		w.want(w.plain("ana", "wrong"), "not-authorized")
		w.want(w.plain("ana", importedPassword), ana)
		w.want(w.plain("ana", importedPassword), ana)
		w.wantSteps("")
		check(t, w.surveyDomains(t.Context()))
		w.want(w.scram(sha1Keys, "ana", importedPassword), ana)
		w.want(w.scram(sha256Keys, "ana", importedPassword), ana)
	}
}

func (w *world) factors(mechanism, name string) (salt, iterations string) {
	fields := strings.Split(string(w.send(w.begin(mechanism), "n,,n="+name+",r=1").Data), ",")
	decoded, err := base64.StdEncoding.DecodeString(fields[1][len("s="):])
	check(w.t, err)
	return string(decoded), fields[2][len("i="):]
}

func TestDecoysAreStable(t *testing.T) {
	w := newWorld(t)
	salt, iterations := w.factors("SCRAM-SHA-1", "nobody")
	if len(salt) != saltBytes || iterations != fmt.Sprint(testIterations) {
		t.Errorf("salt %q, %s iterations", salt, iterations)
	}
	w.start(w.cfg) // a restart, or another node
	again, _ := w.factors("SCRAM-SHA-1", "NOBODY")
	otherName, _ := w.factors("SCRAM-SHA-1", "somebody")
	otherHash, _ := w.factors("SCRAM-SHA-256", "nobody")
	otherService, _ := newWorld(t).factors("SCRAM-SHA-1", "nobody")
	if again != salt || otherName == salt || otherHash == salt || otherService == salt {
		t.Errorf("salts: %x", []string{salt, again, otherName, otherHash, otherService})
	}
}

func TestDecoysResembleImportedAccounts(t *testing.T) {
	w := newWorld(t)
	w.wrote(w.store.Create(t.Context(), ana, account.Credentials{SHA1: ejabberdSHA1}))
	w.wrote(w.store.Create(t.Context(), "ben@localhost", account.Credentials{SHA1: prosodySHA1}))
	check(t, w.surveyDomains(t.Context()))
	uuid := regexp.MustCompile(`^[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$`)
	seen := map[string]bool{}
	for i := range 64 {
		salt, iterations := w.factors("SCRAM-SHA-1", fmt.Sprint("nobody", i))
		seen[fmt.Sprint(iterations, " ", len(salt), " ", uuid.MatchString(salt))] = true
	}
	if len(seen) != 2 || !seen["4096 16 false"] || !seen["10000 36 true"] {
		t.Errorf("decoys: %v", seen)
	}
}

func FuzzExchange(f *testing.F) {
	w := newWorld(f)
	w.add("ana", "a password that no input guesses")
	_, err := w.Load(f.Context(), ana)
	check(f, err)
	w.from.Exempt = true
	f.Add(uint8(0), "\x00ana\x00x", "")
	f.Add(uint8(1), "n,a=ana,n=ana,r=1", "c=biws,r=1,p=AAAA")
	f.Add(uint8(3), "ana\x00"+strings.Repeat("x", 32), "")
	f.Fuzz(func(t *testing.T, choice uint8, first, second string) {
		w.t, w.now = t, w.now.Add(suspectTime)
		mechanism := []string{"PLAIN", "SCRAM-SHA-1", "SCRAM-SHA-256", "HT-SHA-256-NONE"}[choice%4]
		x := w.Start(Request{Domain: "localhost", Mechanism: mechanism, Channel: w.from, Client: "phone"})
		if w.send(x, first).Account != nil || w.send(x, second).Failure == "" {
			t.Fatal("the exchange did not fail")
		}
		w.cache = map[string]*account.Snapshot{ana: w.cache[ana]}
	})
}

func BenchmarkCachedLogin(b *testing.B) {
	w := newWorld(b)
	w.add("ana", "secret")
	w.want(w.plain("ana", "secret"), ana)
	b.Run("PLAIN", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			w.want(w.plain("ana", "secret"), ana)
		}
	})
	b.Run("SCRAM-SHA-1-with-client", func(b *testing.B) {
		b.ReportAllocs()
		client := w.client(sha1Keys, "ana", "secret", "") // it keeps its derived keys
		for b.Loop() {
			w.want(w.converse("SCRAM-SHA-1", client.NewConversation())(), ana)
		}
	})
}
