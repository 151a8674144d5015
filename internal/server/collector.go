package server

import (
	"os"
	"runtime/debug"
)

// PaceCollector lets the heap grow by half between collections, unless GOGC is set. Nearly all of it is sessions that
// last, so Go's default of doubling would cost each user as much again in garbage.
func PaceCollector() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(50)
	}
}
