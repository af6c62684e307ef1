package limit

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestBucketsSayExactlyHowLongToWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := NewBuckets(0.5, 2)
		want := func(key string, wait time.Duration) {
			t.Helper()
			if got := b.Take(key); got != wait {
				t.Fatalf("%s must wait %v, want %v", key, got, wait)
			}
		}
		want("al", 0)
		want("al", 0)
		want("al", 2*time.Second)
		want("bo", 0)

		time.Sleep(1500 * time.Millisecond)
		want("al", 500*time.Millisecond) // a refusal has cost nothing
		b.GiveBack("al")
		want("al", 0)

		time.Sleep(time.Hour)
		want("al", 0)
		want("al", 0)
		want("al", 2*time.Second) // no more than the burst is saved up
	})
}
