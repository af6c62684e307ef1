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

// minThreads is how many threads may run Go code on a machine with fewer cores. One that waits for
// the disk in SQLite keeps its turn for a while, and with no spare one a core would stand idle.
const minThreads = 4

// Apply adds threads, gives back the memory that the start took, and makes room until release is called.
// The room is an allocation that nothing touches, so it is never resident.
// What GOMAXPROCS, a container's CPU limit, GOGC or GOMEMLIMIT has chosen is left alone.
func Apply() (release func()) {
	if n := runtime.GOMAXPROCS(0); os.Getenv("GOMAXPROCS") == "" && n == runtime.NumCPU() && n < minThreads {
		runtime.GOMAXPROCS(minThreads)
	}
	var room []byte
	if os.Getenv("GOGC")+os.Getenv("GOMEMLIMIT") == "" {
		room = make([]byte, heapRoom)
	}
	go debug.FreeOSMemory()
	return func() { runtime.KeepAlive(room) }
}
