// Package rsm pages through results (XEP-0059): Read takes the request, Cut or Seek finds the Page, and that writes the answer.
//
// mellium's paging types need encoding/xml, cannot tell a missing <max/> from 0, and write <first/> for an empty page.
package rsm

import (
	"errors"
	"strconv"
	"strings"

	"mellium.im/xmpp/paging"

	"xmppd/internal/limits"
	"xmppd/internal/metrics"
	"xmppd/internal/stanza"
	"xmppd/internal/xmlstream"
)

// NS is the namespace of a <set/>.
const NS = paging.NS

// Request asks for a page. The XEP does not define After together with Before; here the page lies between the two.
type Request struct {
	Max           int    // within the limits; 0 asks only for the count (§2.7)
	After, Before string // the keys of items, or empty
	Backward      bool   // the page ends at Before, or with the last item (§2.3, §2.5)
	Index         int    // how many items to skip (§2.6)
}

// In returns the <set/> that parent holds, if any.
func In(parent xmlstream.Element) xmlstream.Element { return parent.Child(NS, "set") }

// Read reads a <set/>. One that does not exist asks for the first page. An error is a bad-request.
func Read(set xmlstream.Element, limit *limits.Limits, limited *metrics.Labelled) (r Request, err error) {
	before, index := set.Child(NS, "before"), set.Child(NS, "index")
	r = Request{After: set.Child(NS, "after").Text(), Before: before.Text(), Backward: before.Exists()}
	if r.Max, err = number(set.Child(NS, "max"), min(limit.PageSize, limit.MaxPageSize)); err != nil {
		return Request{}, err
	}
	if r.Index, err = number(index, 0); err != nil {
		return Request{}, err
	}
	if index.Exists() && (r.Backward || r.After != "") {
		return Request{}, stanza.ErrBadRequest.Because("<index/> cannot go with <after/> or <before/>")
	}
	if r.Max > limit.MaxPageSize {
		limited.Inc("page-size")
		r.Max = limit.MaxPageSize
	}
	return r, nil
}

// number takes one that is too large for an int as the largest.
func number(el xmlstream.Element, fallback int) (int, error) {
	if !el.Exists() {
		return fallback, nil
	}
	n, err := strconv.Atoi(strings.TrimSpace(el.Text()))
	if n < 0 || errors.Is(err, strconv.ErrSyntax) {
		return 0, stanza.ErrBadRequest.Because("<" + string(el.Name()) + "/> must be a number, 0 or more")
	}
	return n, nil
}
