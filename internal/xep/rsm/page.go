package rsm

import (
	"slices"
	"strconv"

	"xmppd/internal/stanza"
)

// The errors for a key that no item has (§2.4).
var (
	ErrNoAfter  = stanza.ErrItemNotFound.Because("There is no item with the id in <after/>")
	ErrNoBefore = stanza.ErrItemNotFound.Because("There is no item with the id in <before/>")
)

// Page is a run of results. Each has a key, which is unique, not empty, and stanza.ValidText.
type Page[T any] struct {
	Items    []T  // in the order of the results, whichever way the request goes
	Complete bool // no more lie beyond them in that direction

	key               func(T) string
	backward, counted bool
	index, count      int
}

// Cut takes a page out of results that are all in memory, and so can be counted. The page borrows all.
func Cut[T any](r Request, all []T, key func(T) string) (Page[T], error) {
	find := func(want string) int { return slices.IndexFunc(all, func(item T) bool { return key(item) == want }) }
	from, to := min(r.Index, len(all)), len(all)
	if r.After != "" {
		if from = find(r.After) + 1; from == 0 {
			return Page[T]{}, ErrNoAfter
		}
	}
	if r.Before != "" {
		if to = find(r.Before); to < 0 {
			return Page[T]{}, ErrNoBefore
		}
	}
	p := Page[T]{Items: all[from:max(from, to)], Complete: true, key: key, backward: r.Backward, counted: true, index: from, count: len(all)}
	p.keep(r.Max)
	return p, nil
}

// Seek takes a page out of results that are too many to count, or to skip by index. fetch returns the first n between
// r.After and r.Before, or if r.Backward the last n, last first. Its error, such as ErrNoAfter, is passed on.
func Seek[T any](r Request, fetch func(n int) ([]T, error), key func(T) string) (Page[T], error) {
	if r.Index > 0 { // §2.6
		return Page[T]{}, stanza.ErrFeatureNotImplemented.Because("Page with <after/> or <before/> here, not with <index/>")
	}
	items, err := fetch(r.Max + 1) // the extra one shows whether there are more
	if err != nil {
		return Page[T]{}, err
	}
	if r.Backward {
		slices.Reverse(items)
	}
	p := Page[T]{Items: items, Complete: true, key: key, backward: r.Backward}
	p.keep(r.Max)
	return p, nil
}

// Fit shortens the page until its items' sizes add up to no more than room. One always stays, so that paging goes on.
func (p *Page[T]) Fit(room int, size func(T) int) {
	for n := range p.Items {
		i := n
		if p.backward {
			i = len(p.Items) - 1 - n
		}
		if room -= size(p.Items[i]); room < 0 {
			p.keep(max(n, 1))
			return
		}
	}
}

// keep drops all but the n items nearest to where the request starts.
func (p *Page[T]) keep(n int) {
	extra := len(p.Items) - n
	if extra <= 0 {
		return
	}
	if p.Complete = false; p.backward {
		p.Items, p.index = p.Items[extra:], p.index+extra
	} else {
		p.Items = p.Items[:n]
	}
}

// AppendSet appends the <set/> that describes the page (§2.2).
func (p *Page[T]) AppendSet(dst []byte) []byte {
	var children []byte
	if len(p.Items) > 0 {
		children = append(children, "<first"...)
		if p.counted {
			children = stanza.AppendAttr(children, "index", strconv.Itoa(p.index))
		}
		children = stanza.AppendRest(children, "first", stanza.AppendEscaped(nil, p.key(p.Items[0])))
		children = stanza.AppendText(children, "last", p.key(p.Items[len(p.Items)-1]))
	}
	if p.counted {
		children = stanza.AppendText(children, "count", strconv.Itoa(p.count))
	}
	return stanza.AppendRest(append(dst, "<set xmlns='"+NS+"'"...), "set", children)
}
