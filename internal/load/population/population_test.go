package population

import (
	"slices"
	"testing"
)

func TestEveryoneHasExactlyTheirMutualContacts(t *testing.T) {
	for accounts := 1; accounts <= 40; accounts++ {
		for contacts := range accounts + 1 {
			g, err := NewGraph(accounts, contacts)
			if impossible := contacts == accounts || accounts*contacts%2 == 1; impossible != (err != nil) {
				t.Fatalf("NewGraph(%d, %d): %v", accounts, contacts, err)
			}
			for i := 1; err == nil && i <= accounts; i++ {
				list := slices.Compact(slices.Sorted(g.Contacts(i)))
				if len(list) != contacts || slices.Contains(list, i) {
					t.Fatalf("of %d accounts with %d contacts, %d has %v", accounts, contacts, i, list)
				}
				for _, c := range list {
					if !slices.Contains(slices.Collect(g.Contacts(c)), i) {
						t.Fatalf("of %d accounts with %d contacts, %d knows %d but not the reverse", accounts, contacts, i, c)
					}
				}
			}
		}
	}
}

func TestContactsAreSpreadOverThePopulation(t *testing.T) {
	g, _ := NewGraph(16_500, 18)
	quarters := map[int]bool{}
	for c := range g.Contacts(1) {
		quarters[(c-1)*4/16_500] = true
	}
	if len(quarters) != 4 {
		t.Errorf("contacts lie only in the quarters %v", quarters)
	}
}

func TestNumber(t *testing.T) {
	names := Names{Domain: "localhost"}
	for jid, want := range map[string]int{
		"user12@localhost": 12, "user7@localhost/a@b": 7, "user012@localhost": 0, "user@localhost": 0,
		"user1x@localhost": 0, "user1@elsewhere": 0, "12@localhost": 0, "localhost": 0,
	} {
		if got := names.Number([]byte(jid)); got != want {
			t.Errorf("Number(%q) = %d, want %d", jid, got, want)
		}
	}
}
