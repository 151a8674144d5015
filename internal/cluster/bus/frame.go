package bus

import (
	"encoding/binary"

	"xmppd/internal/cluster/wire"
)

// version starts every message. It changes only when a release cannot work beside the one before; what is merely
// added goes at the end of a message, or in a new kind of record.
const version = 2

const (
	kindAbout = 1
	kindFrame = 2
	kindEcho  = 3 // from a node to itself, since NATS may allow the subject of all and not that of one
)

func appendEcho(from ID) wire.Writer {
	return wire.Writer(nil).Uint(version).Uint(kindEcho).Uint(uint64(from))
}

// About is what a node says of itself in each heartbeat.
type About struct {
	Host, Release string
	Users         int64
	Draining      bool
	Gone          bool
}

func (a About) append(from ID) wire.Writer {
	return wire.Writer(nil).Uint(version).Uint(kindAbout).Uint(uint64(from)).
		Text(a.Host).Text(a.Release).Uint(uint64(a.Users)).Bool(a.Draining).Bool(a.Gone)
}

func readAbout(r *wire.Reader) About {
	return About{Host: r.Text(), Release: r.Text(), Users: int64(r.Uint()), Draining: r.Bool(), Gone: r.Bool()}
}

// frame is a piece of the stream of records from one node to another.
type frame struct {
	from ID
	// Each end takes a new term when it starts a link afresh. The two terms together name the stream.
	term, yourTerm uint64
	offset, ack    uint64 // in bytes of the stream, each way
	ackNow         bool   // someone waits for the acknowledgement
	gap            bool   // something after ack is missing
	data           []byte
	// The sender's clock, and the receiver's as the sender last heard it. Zero is not known.
	stamp, yourStamp uint64
	clock            uint64 // see Clock
}

// frameOverhead is the most that a frame takes beside its data.
const frameOverhead = 4 + 9*binary.MaxVarintLen64

func (f frame) append(dst []byte) []byte {
	return wire.Writer(dst).Uint(version).Uint(kindFrame).Uint(uint64(f.from)).
		Uint(f.term).Uint(f.yourTerm).Uint(f.offset).Uint(f.ack).Bool(f.ackNow).Bool(f.gap).Bytes(f.data).
		Uint(f.stamp).Uint(f.yourStamp).Uint(f.clock)
}

func readFrame(r *wire.Reader) frame {
	f := frame{term: r.Uint(), yourTerm: r.Uint(), offset: r.Uint(), ack: r.Uint(), ackNow: r.Bool(), gap: r.Bool(), data: r.Bytes()}
	if len(r.Rest) > 0 { // the first release has no stamps
		f.stamp, f.yourStamp, f.clock = r.Uint(), r.Uint(), r.Uint()
	}
	return f
}
