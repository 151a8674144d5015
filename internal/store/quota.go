package store

import (
	"xmppd/internal/account"
	"xmppd/internal/limits"
)

// rowOverhead is charged for each message and document, so that empty ones are bounded too.
const rowOverhead = 128

// Anyone may send an account messages or subscribe to its open nodes. These get only a share of the quota,
// so that strangers cannot take the room that the owner needs for PEP and a vCard.
const (
	messageShare      = 2 // a half
	subscriptionShare = 8
)

func entrySize(e *account.Entry) int { return rowOverhead + len(e.XML) }

func documentSize(d account.Document) int { return rowOverhead + len(d.Node) + len(d.ID) + len(d.XML) }

// storedBytes leaves out what waits beyond the share of messages.
func (r *row) storedBytes(quota int) int {
	return min(r.messageBytes, quota/messageShare) + r.documentBytes + r.subscriptionBytes
}

func (r *row) messageFits(size, quota int) bool {
	return r.storedBytes(quota)+size <= quota && r.messageBytes+size <= quota/messageShare
}

// queuedOutputs is how many sessions' full queues may wait beyond the share of messages.
const queuedOutputs = 4

// mayWait exempts from the quota a message that a session has, since its sender can no longer be told no.
func (r *row) mayWait(size int, queued bool, limit *limits.Limits) bool {
	if queued {
		return r.messageBytes+size <= limit.StoredBytes/messageShare+queuedOutputs*limit.OutputBytes
	}
	return r.messages < limit.OfflineMessages && r.messageFits(size, limit.StoredBytes)
}

// await counts an entry if it waits.
func (r *row) await(e *account.Entry) {
	if e.Waiting {
		r.messages, r.messageBytes = r.messages+1, r.messageBytes+entrySize(e)
	}
}

// documentFits lets an account that is over its quota replace a document by one that is no larger.
func (r *row) documentFits(kind account.Kind, growth, quota int) bool {
	return growth <= 0 || r.storedBytes(quota)+growth <= quota &&
		(kind != account.PEPSubscription || r.subscriptionBytes+growth <= quota/subscriptionShare)
}

// charge counts n more documents and size more bytes. Both may be negative.
func (r *row) charge(kind account.Kind, n, size int) {
	if kind == account.PEPNode {
		r.pepNodes += n
	}
	if kind == account.PEPSubscription {
		r.subscriptionBytes += size
	} else {
		r.documentBytes += size
	}
}
