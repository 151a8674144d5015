// Package epoch numbers logins. An epoch is the time of a login, so a session's start costs it no further byte, and
// goes with it to another node.
package epoch

import "time"

const tieBits = 11

// At is the epoch of a login at t. The low bits of node break a tie between nodes.
func At(t time.Time, node uint64) uint64 {
	return uint64(t.UnixMicro())<<tieBits | node&(1<<tieBits-1)
}

// Time undoes At.
func Time(epoch uint64) time.Time { return time.UnixMicro(int64(epoch >> tieBits)) }
