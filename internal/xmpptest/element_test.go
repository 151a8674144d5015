package xmpptest

import "testing"

// Every Never in the suite would pass if matching were too strict, and every Await if it were too lax.
func TestMatches(t *testing.T) {
	e := parsePattern(`<presence from='a' id=''><status>here</status><x xmlns='urn:x' n='1'/><x xmlns='urn:x' n='2'/></presence>`)
	for pattern, want := range map[string]bool{
		`<presence/>`: true, `<message/>`: false, `<presence xmlns='urn:x'/>`: false,
		`<presence from='a'/>`: true, `<presence from='b'/>`: false, `<presence to=''/>`: false,
		`<presence id='*'/>`: true, `<presence to='*'/>`: false,
		`<presence to='!'/>`: true, `<presence id='!'/>`: false,
		`<presence> <status>here</status> </presence>`: true, `<presence><status>her</status></presence>`: false,
		`<presence><x xmlns='urn:x' n='2'/></presence>`: true, `<presence><x n='2'/></presence>`: false,
	} {
		if e.Matches(pattern) != want {
			t.Errorf("%s: want %v", pattern, want)
		}
	}
}
