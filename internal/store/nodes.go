package store

import (
	"fmt"
	"slices"
	"strings"

	"xmppd/internal/account"
)

// What loading an account reads of its PEP nodes.
const (
	maxSummarisedNodes = 128      // of an account with more, only account.KeptNodes
	maxSummarisedBytes = 16 << 10 // of a longer document, not the XML
)

// The columns and the condition that add documents to the query for records: nodes, the items of kept ones, the
// archive's preferences and push services. The table is not touched for an account that has no documents.
var (
	recordedColumns = fmt.Sprintf("owner, %d, node, d.id, CASE WHEN kind = %d OR kind <> %d AND size <= %d THEN xml END, updated_at, seq, kind, 0",
		documentTag, account.ArchivePrefs, account.PushService, maxSummarisedBytes)
	recordedFilter = fmt.Sprintf(" AND document_bytes > 0 AND kind IN (%d, %d, %d, %d)"+
		" AND (kind IN (%[3]d, %[4]d) OR pep_nodes > 0 AND (kind = %[1]d AND pep_nodes <= %[5]d OR node_key IN (%s)))",
		account.PEPNode, account.PEPItem, account.ArchivePrefs, account.PushService, maxSummarisedNodes, keyLiterals(account.KeptNodes))
)

func keyLiterals(nodes []string) string {
	var literals []string
	for _, key := range digests(nodes) {
		literals = append(literals, fmt.Sprintf("X'%x'", key))
	}
	return strings.Join(literals, ",")
}

// nodeRows gathers the nodes and items of one account, in any order.
type nodeRows struct {
	nodes   []account.Node
	last    []numbered // one for each node that has items
	tooMany bool
}

// numbered is a document with its place in the order of writing.
type numbered struct {
	seq int64
	account.Document
}

func (r *nodeRows) add(d numbered) {
	if d.Kind == account.PEPNode {
		r.nodes = append(r.nodes, account.Node{Name: d.Node, Config: d.XML})
	} else if at := r.find(d.Node); at < 0 {
		r.last = append(r.last, d)
	} else if d.seq > r.last[at].seq {
		r.last[at] = d
	}
}

func (r *nodeRows) find(node string) int {
	return slices.IndexFunc(r.last, func(d numbered) bool { return d.Node == node })
}

func (r *nodeRows) summary() account.Summary {
	for i, n := range r.nodes {
		if at := r.find(n.Name); at >= 0 {
			r.nodes[i].Last = &r.last[at].Document
		}
	}
	return account.Summarise(r.nodes, !r.tooMany)
}
