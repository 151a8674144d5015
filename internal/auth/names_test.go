package auth

import (
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"
)

const weiss = "weiss@localhost"

func TestUnknownNameIsTriedInItsStringprepForm(t *testing.T) { // RFC 6122 appendix A
	eachMechanism(t, func(w *world, login func(name, password string) Result) {
		for typed, stored := range map[string]string{"Weiß": "weiss", "groß@localhost": "gross", "νίκος": "νίκοσ", "ﬁona": "fiona"} {
			w.add(stored, "secret")
			w.want(login(typed, "guess"), "not-authorized")
			w.want(login(typed, "secret"), stored+"@localhost")
		}
		w.want(login("weiß@elsewhere.example", "secret"), "not-authorized")

		w.add("weiß", "her own")
		w.want(login("weiß", "secret"), "not-authorized")
		w.want(login("weiß", "her own"), "weiß@localhost")
		w.want(login("weiss", "secret"), weiss)
	})
}

func TestAuthzidMayBeSpeltAsTheName(t *testing.T) {
	w := newWorld(t)
	w.add("weiss", "secret")
	w.want(w.send(w.begin("PLAIN"), "weiß@localhost\x00weiß\x00secret"), weiss)
	w.add("weiß", "secret")
	w.want(w.send(w.begin("PLAIN"), "weiss@localhost\x00weiß\x00secret"), "invalid-authzid")
}

func TestSpellingsOfANameShareItsLimitsAndItsSalt(t *testing.T) {
	w := newWorld(t)
	w.add("weiss", "secret")
	for _, name := range []string{"wei", "gro"} { // whether or not there is an account
		typed, _ := w.factors("SCRAM-SHA-1", name+"ß")
		if stored, _ := w.factors("SCRAM-SHA-1", name+"ss"); typed != stored {
			t.Errorf("%sß has the salt %x, and %[1]sss has %[3]x", name, typed, stored)
		}
	}

	w.want(w.plain("weiß", "secret"), weiss)
	home := w.from
	w.from = from("198.51.100.1")
	spelling := func(i int) string { return []string{"weiß", "wei" + strings.Repeat("\u00ad", i) + "ss"}[i%2] }
	if n := exhaust(w, w.plain, spelling); n != w.cfg.Limits.Get().FailedLoginsPerAccount {
		t.Errorf("%d guesses were answered", n)
	}
	w.from = home
	exhaust(w, w.plain, anyone)
	w.want(w.plain("weiß", "secret"), weiss) // on the account's reserve
}

func TestSpellingsOfABarredNameCannotReadTheDatabaseWithoutEnd(t *testing.T) {
	w := newWorld(t)
	exhaust(w, w.plain, always(strings.Repeat("s", 200)))
	for i := range 100 {
		w.want(w.plain(strings.Repeat("s", i)+"ß"+strings.Repeat("s", 198-i), "guess"), limitedLogin)
	}
	if n := len(w.cache); n > w.cfg.Limits.Get().FailedLoginsPerAddress {
		t.Errorf("%d names were looked up", n)
	}
}

func TestJWTOpensOnlyTheAccountThatItNames(t *testing.T) { // to the issuer, weiß and weiss may be two people
	trusted := newIssuer(t, "1")
	w := newWorld(t, keyFile(t, trusted.pem(), "EdDSA"))
	w.want(w.plain("weiss", trusted.sign(w, jwt.MapClaims{"sub": "weiss"})), weiss)
	token := trusted.sign(w, jwt.MapClaims{"sub": "weiß"})
	w.want(w.plain("weiss", token), "not-authorized")
	w.want(w.plain("weiß", token), "weiß@localhost")
}
