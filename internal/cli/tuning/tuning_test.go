package tuning

import (
	"runtime"
	"testing"
)

// setUp gives the test only the given setting of the runtime, and that many threads. Apply reads
// the environment itself, so it does not matter that the runtime started with another.
func setUp(t *testing.T, setting string, threads int) {
	for _, name := range []string{"GOMAXPROCS", "GOGC", "GOMEMLIMIT"} {
		t.Setenv(name, "")
	}
	if setting != "" {
		t.Setenv(setting, "100")
	}
	before := runtime.GOMAXPROCS(threads)
	t.Cleanup(func() { runtime.GOMAXPROCS(before) })
}

func TestThreadsAreAddedUnlessTheirNumberWasChosen(t *testing.T) {
	cores := runtime.NumCPU()
	limited := max(cores-1, 1)
	if limited == cores {
		limited++ // any number but that of the cores is somebody's choice
	}
	for _, c := range []struct {
		name, setting string
		threads, want int
	}{
		{"nothing chosen", "", cores, max(cores, minThreads)},
		{"GOMAXPROCS", "GOMAXPROCS", cores, cores},
		{"a container's CPU limit", "", limited, limited},
	} {
		t.Run(c.name, func(t *testing.T) {
			setUp(t, c.setting, c.threads)
			release := Apply()
			defer release()
			if got := runtime.GOMAXPROCS(0); got != c.want {
				t.Errorf("%d threads on %d cores, want %d", got, cores, c.want)
			}
		})
	}
}

func TestTheHeapHasRoomUntilReleaseUnlessTheCollectorWasTuned(t *testing.T) {
	for _, c := range []struct {
		name, setting string
		want          bool
	}{
		{"nothing chosen", "", true},
		{"GOGC", "GOGC", false},
		{"GOMEMLIMIT", "GOMEMLIMIT", false},
	} {
		t.Run(c.name, func(t *testing.T) {
			setUp(t, c.setting, runtime.NumCPU())
			release := Apply()
			if live := liveHeap(); (live >= heapRoom) != c.want {
				t.Errorf("%d bytes are live; want room: %v", live, c.want)
			}
			release()
			if live := liveHeap(); live >= heapRoom {
				t.Errorf("%d bytes are live after the release", live)
			}
		})
	}
}

func liveHeap() uint64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}
