package server

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// Nearly all of the heap is sessions that last, so Go's default of doubling it between collections would cost each user
// as much again in garbage. But a small heap with little room is collected very often, to save very little.
const (
	leastGrowth = 25 // percent
	mostGrowth  = 50
	wantedRoom  = 6 << 20 // bytes, where those percentages allow it
)

// PaceCollector lets a large heap grow by a quarter between collections, and a small one by up to half, unless GOGC is set.
// Call it once in a process.
func PaceCollector() {
	if os.Getenv("GOGC") == "" {
		pace(0)
	}
}

// pace runs again after each collection, which is when an unreachable object is cleaned up.
func pace(was int) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	percent := int(min(max(100*wantedRoom/max(live[0].Value.Uint64(), 1), leastGrowth), mostGrowth))
	if percent != was { // setting it stops the world
		debug.SetGCPercent(percent)
	}
	runtime.AddCleanup(new(*byte), pace, percent)
}
