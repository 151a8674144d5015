package sysctl

import (
	"cmp"

	"xmppd/internal/limits"
)

// What one idle user costs, in bytes. docs/benchmarks.md has the measurements.
const (
	plainUserBytes = 2800
	tlsUserBytes   = 8000 // with ML-KEM, which current browsers and TLS libraries choose
	socketBytes    = 3900 // in the kernel, but charged to the cgroup

	idleProcessBytes = 64 << 20
	usablePercent    = 90 // of memory; the rest is for bursts and the system
)

// spareFiles is the number of descriptors kept from clients, for listeners, loops, the database and the admin port.
func spareFiles(total uint64) uint64 { return min(total/4, 256) }

// filesFor is the smallest descriptor limit that leaves n for clients after spareFiles.
func filesFor(n uint64) uint64 { return n + min((n+2)/3, 256) }

func (o Options) bytesPerUser() uint64 {
	switch {
	case o.Role == LoadGen:
		return socketBytes
	case o.TLS:
		return socketBytes + tlsUserBytes
	}
	return socketBytes + plainUserBytes
}

// buffersFor is the budget that the streams of n users share.
func (o Options) buffersFor(n uint64) uint64 {
	if o.Role == LoadGen {
		return 0
	}
	return uint64(cmp.Or(max(o.BufferBytes, 0), limits.DefaultBufferBytes(int(n))))
}

func (o Options) memoryFor(n uint64) uint64 {
	return (idleProcessBytes + o.buffersFor(n) + n*o.bytesPerUser()) * 100 / usablePercent
}
