// Package tuning sets up the Go runtime for a process that serves. Call Apply.
package tuning

import (
	"os"
	"runtime"
	"runtime/debug"
)

// heapRoom is how much garbage may gather, beyond as much again as the live heap. Usher's live
// heap is so small that the collector would otherwise run many times a second under load.
const heapRoom = 24 << 20

// minThreads is how many threads may run Go code on a machine with fewer cores. A thread that waits for
// the disk in SQLite keeps its turn for a while, and with no spare thread a core would stand idle.
const minThreads = 4

// Apply adds threads, gives back the memory that the start took, and makes room on the heap until release is called.
// The room is an allocation that nothing touches, so the collector counts it but it is never resident.
// What GOMAXPROCS, a container's CPU limit, GOGC or GOMEMLIMIT has chosen is left alone.
func Apply() (release func()) {
	// The runtime starts with a thread for each core, unless a container's CPU limit says otherwise.
	threads := runtime.GOMAXPROCS(0)
	threadsChosen := os.Getenv("GOMAXPROCS") != "" || threads != runtime.NumCPU()
	if !threadsChosen && threads < minThreads {
		runtime.GOMAXPROCS(minThreads)
	}
	var room []byte
	collectorTuned := os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != ""
	if !collectorTuned {
		room = make([]byte, heapRoom)
	}
	go debug.FreeOSMemory()
	return func() { runtime.KeepAlive(room) }
}
