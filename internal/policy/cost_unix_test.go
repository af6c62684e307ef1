//go:build unix

package policy

import (
	"syscall"
	"testing"
	"time"
)

// processorTime returns the least that the process spends on run in three tries. Other programs' load does not count.
func processorTime(t *testing.T, run func()) time.Duration {
	used := func() time.Duration {
		var usage syscall.Rusage
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
			t.Fatal(err)
		}
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	least := time.Hour
	for range 3 {
		before := used()
		run()
		least = min(least, used()-before)
	}
	return least
}

// One large input costs as much as many small ones if the work is linear, and 100 times as much if it is quadratic.
func TestWorkGrowsInLineWithScopesAndTools(t *testing.T) {
	const small, times = 50, 100
	few := manyScopes(small)
	for name, large := range manyScopes(small * times) {
		together := processorTime(t, large)
		apart := processorTime(t, func() {
			for range times {
				few[name]()
			}
		})
		if together > 10*apart+10*time.Millisecond {
			t.Errorf("%s: %v at once, %v in %d parts", name, together, apart, times)
		}
	}
}
