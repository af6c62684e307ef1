package main

import (
	"fmt"
	"time"
)

// startUp prints how long Usher takes to start, with each database.
func (b *bench) startUp() error {
	fmt.Println("\nFrom the start of the process to its first answer, milliseconds")
	for _, u := range b.installations() {
		var times []time.Duration
		for range b.rounds {
			stopProcess(u.process)
			began := time.Now()
			if err := b.serve(u); err != nil {
				return err
			}
			times = append(times, time.Since(began))
		}
		median, least, most := spread(times, func(d time.Duration) float64 { return d.Seconds() * 1000 })
		fmt.Printf("  %-40s %7.0f  (%.0f to %.0f)\n", b.label("Usher", u), median, least, most)
	}
	return nil
}
