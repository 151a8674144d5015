package form

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"xmppd/internal/stanza"
)

var room = Schema{Name: "urn:room", Rules: []Rule{
	{Var: "name", Type: Text},
	{Var: "secret", Type: TextPrivate, MaxBytes: 8},
	{Var: "public", Type: Boolean, Default: []string{"1"}},
	{Var: "whois", Type: List, Default: []string{"moderators"}, Options: Options("moderators", "anyone")},
	{Var: "shown", Type: ListMulti, Default: []string{"moderator", "visitor"}, Options: Options("moderator", "participant", "visitor")},
	{Var: "tags", Type: ListMulti, Open: true, Options: Options("games")},
	{Var: "with", Type: JID},
	{Var: "owners", Type: JIDMulti},
	{Var: "start", Type: Text, Parse: func(value string) (string, error) {
		at, err := time.Parse(time.RFC3339, value)
		if err != nil {
			return "", errors.New("must be a time")
		}
		return at.UTC().Format(time.RFC3339), nil
	}},
}}

// submit takes fields such as "shown=moderator|visitor", or "shown" for one without values.
func submit(t *testing.T, fields ...string) Submission {
	f := Form{Type: Submit}
	for _, field := range fields {
		if name, values, found := strings.Cut(field, "="); found {
			f.Add(name, strings.Split(values, "|")...)
		} else {
			f.Add(name)
		}
	}
	return room.Read(parse(t, string(f.Append(nil))))
}

func same(a, b Values) bool { return maps.EqualFunc(a, b, slices.Equal) }

func TestEachValueGetsOneSpelling(t *testing.T) {
	longest := strings.Repeat("x", 1023)
	for field, want := range map[string]Values{
		"FORM_TYPE=urn:room":                  {}, // XEP-0068 §5
		"name= a <b> ":                        {"name": {" a <b> "}},
		"name=" + longest + "\n":              {"name": {longest}},
		"name=":                               {"name": nil}, // XEP-0004 §3.6
		"name":                                {"name": nil},
		"secret= 1 ":                          {"secret": {" 1 "}},
		"public=true":                         {"public": {"1"}},
		"public=\nfalse\n":                    {"public": {"0"}},
		"public=":                             {},
		"whois=| anyone":                      {"whois": {"anyone"}},
		"shown=visitor|moderator|visitor":     {"shown": {"moderator", "visitor"}},
		"shown":                               {"shown": nil},
		"tags=news| games":                    {"tags": {" games", "news"}},
		"with=Ana@Example.org/Desk":           {"with": {"ana@example.org/Desk"}},
		"owners=ben@a.org|BEN@a.org|a@a.org":  {"owners": {"a@a.org", "ben@a.org"}}, // §3.3
		"start= 2026-01-02T03:04:05+01:00\n ": {"start": {"2026-01-02T02:04:05Z"}},
	} {
		if got := submit(t, field); got.Err != nil || got.Unknown != "" || !same(got.Values, want) {
			t.Errorf("%.50q: got %+v, want %q", field, got, want)
		}
	}
}

func TestInvalidFieldIsNamed(t *testing.T) { // XEP-0004 §4
	for field, want := range map[string]string{
		"FORM_TYPE=urn:other":                 "FORM_TYPE must be urn:room",
		"FORM_TYPE":                           "FORM_TYPE must be urn:room",
		"name=a|b":                            "name takes only one value",
		"name=" + strings.Repeat("x", 1024):   "name is longer than 1023 bytes",
		"secret=12345678 ":                    "secret is longer than 8 bytes",
		"tags=a|" + strings.Repeat("x", 1022): "tags is longer than 1023 bytes",
		"public=yes":                          "public must be true or false",
		"whois=nobody":                        "whois must be one of moderators, anyone",
		"shown=visitor|cat":                   "shown must be one of moderator, participant, visitor",
		"with=@":                              `with has "@", which is not an address`,
		"owners=a@a.org|b@":                   `owners has "b@", which is not an address`,
		"start=yesterday":                     "start must be a time",
	} {
		name, _, _ := strings.Cut(field, "=")
		if got := submit(t, field); !errors.Is(got.Err, stanza.ErrNotAcceptable) || got.Err.Error() != "not-acceptable: The field "+want || !got.Refused(name) || len(got.Values) > 0 {
			t.Errorf("%.50q: got %+v, want %s", field, got, want)
		}
	}
}

func TestValidFieldsAreReadAmongOthers(t *testing.T) {
	got := submit(t, "=a heading", "colour=red", "name=first", "public=maybe", "size=9", "whois=nobody", "name=second")
	if !same(got.Values, Values{"name": {"second"}}) || got.Unknown != "colour" {
		t.Errorf("got %+v", got)
	}
	if got.Err == nil || !strings.Contains(got.Err.Error(), "public") || !got.Refused("whois") || got.Refused("name") {
		t.Errorf("got %+v", got)
	}
}

func TestMissingFormSetsNothing(t *testing.T) {
	if got := room.Read(In(parse(t, "<query/>"))); got.Type != "" || got.Err != nil || got.Values == nil || len(got.Values) > 0 {
		t.Errorf("got %+v", got)
	}
}

func TestStoredSettingsComeBackTheSame(t *testing.T) {
	value := rapid.OneOf(text, rapid.SampledFrom([]string{"true", "0", "anyone", "visitor", "Ana@example.org", "2026-01-02T03:04:05+01:00"}))
	rapid.Check(t, func(t *rapid.T) {
		sent := Form{Type: Submit}
		for _, rule := range room.Rules {
			sent.Add(rule.Var, rapid.SliceOfN(value, 0, 2).Draw(t, rule.Var)...)
		}
		values := room.Read(parse(t, string(sent.Append(nil)))).Values
		for _, f := range []Form{room.Submit(values), room.Blank(values)} {
			again := room.Read(parse(t, string(f.Append(nil))))
			for _, rule := range room.Rules {
				if got, want := room.Get(again.Values, rule.Var), room.Get(values, rule.Var); again.Err != nil || !slices.Equal(got, want) {
					t.Fatalf("%s in a form of type %s: got %q, %v, want %q", rule.Var, f.Type, got, again.Err, want)
				}
			}
		}
	})
}
