package store

import "xmppd/internal/account"

// rowOverhead is charged for each message and document, so that empty ones are bounded too.
const rowOverhead = 128

// Anyone may send an account messages or subscribe to its open nodes. These get only a share of the quota,
// so that strangers cannot take the room that the owner needs for PEP and a vCard.
const (
	messageShare      = 2 // a half
	subscriptionShare = 8
)

func messageSize(m account.Message) int { return rowOverhead + len(m.XML) }

func documentSize(d account.Document) int { return rowOverhead + len(d.Node) + len(d.ID) + len(d.XML) }

func (r *row) storedBytes() int { return r.messageBytes + r.documentBytes + r.subscriptionBytes }

func (r *row) messageFits(size, quota int) bool {
	return r.storedBytes()+size <= quota && r.messageBytes+size <= quota/messageShare
}

// documentFits lets an account that is over its quota replace a document by one that is no larger.
func (r *row) documentFits(kind account.Kind, growth, quota int) bool {
	return growth <= 0 || r.storedBytes()+growth <= quota &&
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
