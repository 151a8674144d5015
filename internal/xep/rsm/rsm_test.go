package rsm

import (
	"cmp"
	"encoding/xml"
	"errors"
	"flag"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"mellium.im/xmpp/paging"
	"pgregory.net/rapid"

	"xmppd/internal/limits"
	"xmppd/internal/metrics"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

// Property tests are repeatable, unless -rapid.seed says otherwise.
func init() { _ = flag.Set("rapid.seed", "1") }

var sizes = limits.Limits{PageSize: 3, MaxPageSize: 5}

func read(set xmlstream.Element) (Request, error) { return Read(set, &sizes, new(metrics.Labelled)) }

func set(children string) []byte {
	return stanza.AppendRest([]byte("<set xmlns='"+NS+"'"), "set", []byte(children))
}

func parse(t rapid.TB, set []byte) xmlstream.Element {
	t.Helper()
	query, err := new(xmlstream.Tree).Parse([]byte("<query>"+string(set)+"</query>"), stanza.NSClient, xmlstream.Limits{})
	if err != nil {
		t.Fatalf("%s: %v", set, err)
	}
	return In(query)
}

func itself(key string) string { return key }

// A source answers a request from all, in one of the two ways.
type source func(r Request, all []string) (Page[string], error)

func cut(r Request, all []string) (Page[string], error) { return Cut(r, all, itself) }

// seek fetches as SQL would, by comparing keys, so all must be sorted.
func seek(r Request, all []string) (Page[string], error) {
	return Seek(r, func(n int) ([]string, error) {
		if r.After != "" && !slices.Contains(all, r.After) {
			return nil, ErrNoAfter
		}
		rows := slices.DeleteFunc(slices.Clone(all), func(key string) bool { return key <= r.After || r.Before != "" && key >= r.Before })
		if r.Backward {
			slices.Reverse(rows)
		}
		return rows[:min(n, len(rows))], nil
	}, itself)
}

func ask(t rapid.TB, from source, set []byte, all []string) (Page[string], error) {
	r, err := read(parse(t, set))
	if err != nil {
		return Page[string]{}, err
	}
	return from(r, all)
}

func TestRead(t *testing.T) {
	for children, want := range map[string]Request{
		"":                                       {Max: 3},
		"<max>0</max>":                           {},
		"<max> 4\n</max>":                        {Max: 4},
		"<max>6</max>":                           {Max: 5},
		"<max xmlns='urn:other'>1</max>":         {Max: 3},
		"<after> a&amp;b</after>":                {Max: 3, After: " a&b"},
		"<after/>":                               {Max: 3},
		"<before/>":                              {Max: 3, Backward: true},
		"<before>b</before>":                     {Max: 3, Before: "b", Backward: true},
		"<index>99999999999999999999999</index>": {Max: 3, Index: math.MaxInt},
	} {
		if got, err := read(parse(t, set(children))); got != want || err != nil {
			t.Errorf("%s: got %+v, %v, want %+v", children, got, err, want)
		}
	}
	if got, err := read(parse(t, nil)); got != (Request{Max: 3}) || err != nil {
		t.Errorf("without a set: got %+v, %v", got, err)
	}
}

var letters = strings.Split("abcdefg", "")

func TestPages(t *testing.T) {
	const count = "<count>7</count>"
	for _, c := range []struct {
		from          source
		request       string
		items, answer string
		complete      bool
	}{
		{cut, "<max>2</max>", "ab", "<first index='0'>a</first><last>b</last>" + count, false},      // §2.1
		{cut, "<after>d</after>", "efg", "<first index='4'>e</first><last>g</last>" + count, true},  // §2.2
		{cut, "<after>g</after>", "", count, true},                                                  // §2.2
		{cut, "<before>b</before>", "a", "<first index='0'>a</first><last>a</last>" + count, true},  // §2.3
		{cut, "<before/>", "efg", "<first index='4'>e</first><last>g</last>" + count, false},        // §2.5
		{cut, "<index>2</index>", "cde", "<first index='2'>c</first><last>e</last>" + count, false}, // §2.6
		{cut, "<index>8</index>", "", count, true},                                                  // §2.6
		{cut, "<max>0</max>", "", count, false},                                                     // §2.7
		{cut, "<after>e</after><before/>", "fg", "<first index='5'>f</first><last>g</last>" + count, true},
		{cut, "<after>a</after><before>f</before>", "cde", "<first index='2'>c</first><last>e</last>" + count, false},
		{cut, "<after>f</after><before>b</before>", "", count, true},
		{seek, "<index>0</index>", "abc", "<first>a</first><last>c</last>", false},
		{seek, "<after>d</after>", "efg", "<first>e</first><last>g</last>", true},
		{seek, "<before/>", "efg", "<first>e</first><last>g</last>", false},
		{seek, "<max>0</max>", "", "", false},
	} {
		p, err := ask(t, c.from, set(c.request), letters)
		if answer := p.AppendSet(nil); err != nil || strings.Join(p.Items, "") != c.items || p.Complete != c.complete || !slices.Equal(answer, set(c.answer)) {
			t.Errorf("%s: got %q, complete %v, %s, %v", c.request, p.Items, p.Complete, answer, err)
		}
	}
}

func TestRefusalsNameTheElement(t *testing.T) {
	for _, c := range []struct {
		from           source
		request, names string
		want           stanza.Error
	}{
		{cut, "<max>-1</max>", "<max/>", stanza.ErrBadRequest},
		{cut, "<max>many</max>", "<max/>", stanza.ErrBadRequest},
		{cut, "<max/>", "<max/>", stanza.ErrBadRequest},
		{cut, "<index>1.5</index>", "<index/>", stanza.ErrBadRequest},
		{cut, "<index>-99999999999999999999999</index>", "<index/>", stanza.ErrBadRequest},
		{cut, "<index>0</index><before/>", "<index/>", stanza.ErrBadRequest},
		{cut, "<index>1</index><after>a</after>", "<index/>", stanza.ErrBadRequest},
		{cut, "<after>z</after>", "<after/>", stanza.ErrItemNotFound}, // §2.4
		{cut, "<before>z</before>", "<before/>", stanza.ErrItemNotFound},
		{seek, "<after>z</after>", "<after/>", stanza.ErrItemNotFound},
		{seek, "<index>1</index>", "<index/>", stanza.ErrFeatureNotImplemented}, // §2.6
	} {
		if _, err := ask(t, c.from, set(c.request), letters); !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.names) {
			t.Errorf("%s: got %v, want %v about %s", c.request, err, c.want, c.names)
		}
	}
}

func TestFitKeepsTheItemsNearestTheStart(t *testing.T) {
	all := []string{"a", "bb", "ccc"}
	for _, c := range []struct {
		backward bool
		room     int
		want     []string
	}{{false, 6, all}, {false, 5, all[:2]}, {false, 0, all[:1]}, {true, 6, all}, {true, 5, all[1:]}, {true, 2, all[2:]}} {
		p, _ := cut(Request{Max: 3, Backward: c.backward}, all)
		if p.Fit(c.room, func(s string) int { return len(s) }); !slices.Equal(p.Items, c.want) || p.Complete != (len(c.want) == 3) {
			t.Errorf("%+v: got %q, complete %v", c, p.Items, p.Complete)
		}
	}
}

// The client is mellium, which writes each request from what it read in the last answer.
func TestPagingEitherWayVisitsEachItemOnce(t *testing.T) {
	key := rapid.Map(rapid.SliceOfN(rapid.SampledFrom([]string{"a", "é", " ", "\n", "\r", "'", "<", "&", "]]>", "<<<<<<<<"}), 1, 4),
		func(pieces []string) string { return strings.Join(pieces, "") })
	rapid.Check(t, func(t *rapid.T) {
		all := slices.Sorted(slices.Values(rapid.SliceOfNDistinct(key, 0, 30, itself).Draw(t, "keys")))
		for _, way := range []struct {
			from              source
			counted, backward bool
		}{{cut, true, false}, {cut, true, true}, {seek, false, false}, {seek, false, true}} {
			var seen []string
			var last paging.Set
			for complete := false; !complete; {
				asked := rapid.Uint64Range(0, 7).Draw(t, "max") // mellium leaves out 0
				request, err := xml.Marshal(&paging.RequestNext{Max: asked, After: last.Last})
				if way.backward {
					request, err = xml.Marshal(&paging.RequestPrev{Max: asked, Before: last.First.ID})
				}
				p, refusal := ask(t, way.from, request, all)
				if err != nil || refusal != nil || len(p.Items) > min(cmp.Or(int(asked), sizes.PageSize), sizes.MaxPageSize) {
					t.Fatalf("%q: got %q, %v, %v", request, p.Items, err, refusal)
				}
				p.Fit(rapid.IntRange(0, 60).Draw(t, "room"), func(s string) int { return len(s) })
				last, complete = describes(t, p, all, way.counted), p.Complete
				if way.backward {
					seen = slices.Concat(p.Items, seen)
				} else {
					seen = append(seen, p.Items...)
				}
				if len(seen) > len(all) || complete != (len(seen) == len(all)) || len(p.Items) == 0 && len(all) > 0 {
					t.Fatalf("%q: after %q complete is %v", request, seen, complete)
				}
			}
			if !slices.Equal(seen, all) {
				t.Fatalf("%+v: saw %q", way, seen)
			}
		}
	})
}

// describes checks that mellium and our parser both read the page's <set/> as a true account of it.
func describes(t *rapid.T, p Page[string], all []string, counted bool) (got paging.Set) {
	var want paging.Set
	if len(p.Items) > 0 {
		want.First.ID, want.Last = p.Items[0], p.Items[len(p.Items)-1]
	}
	if counted {
		if want.Count = new(uint64(len(all))); len(p.Items) > 0 {
			want.First.Index = new(uint64(slices.Index(all, p.Items[0])))
		}
	}
	written := p.AppendSet(nil)
	err := xml.Unmarshal(written, &got)
	want.XMLName = xml.Name{Space: NS, Local: "set"}
	if ours := parse(t, written); err != nil || !reflect.DeepEqual(got, want) || ours.Child(NS, "first").Text() != want.First.ID || ours.Child(NS, "last").Text() != want.Last {
		t.Fatalf("%q is described as %q: %v", p.Items, written, err)
	}
	return got
}
