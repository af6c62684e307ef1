package cli

import (
	"os"
	"runtime"
	"runtime/debug"
)

// heapRoom is how much garbage may gather, beyond as much again as the live heap. Usher's live
// heap is so small that the collector would otherwise run many times a second under load.
const heapRoom = 24 << 20

// tuneHeap gives back what the start took, and makes room until release is called.
// The room is an allocation that nothing touches, so it is never resident. GOGC and GOMEMLIMIT turn it off.
func tuneHeap() (release func()) {
	var room []byte
	if os.Getenv("GOGC")+os.Getenv("GOMEMLIMIT") == "" {
		room = make([]byte, heapRoom)
	}
	go debug.FreeOSMemory()
	return func() { runtime.KeepAlive(room) }
}
