package main

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"
)

//go:embed wrk.lua
var wrkScript string

// load is what wrk sends. $1 in its headers or body stands for each of values in turn.
// If a value has two words, $1 is the first and $2 the second.
type load struct {
	url           string
	contentType   string
	authorization string
	headers       []string // further ones, as "Name: value"
	body          string

	// values is called for each round. It may be nil.
	values func() []string
	// expect, if it is set, must occur in every reply. Reading the replies slows wrk.
	expect string
	// chain makes the refresh token in each reply take the place of the value that was sent.
	chain bool
	// server, if it is set, is the process whose CPU time is measured.
	server *usher
	// beside runs until the round ends. It may be nil.
	beside func(context.Context) error
}

// contender is a load under the name that the report gives it.
type contender struct {
	name string
	load
}

// round is the result of one run of wrk.
type round struct {
	rate    float64 // requests a second
	latency float64 // the median, in microseconds
	cpu     float64 // of the load's server, in microseconds for each request
}

// measure runs one round, and fails if any reply was an error.
func (b *bench) measure(l load, connections int, length time.Duration) (r round, err error) {
	args, err := b.wrkArguments(l, connections, length)
	if err != nil {
		return r, err
	}
	if l.beside != nil {
		ctx, stop := context.WithCancel(b.ctx)
		ended := make(chan error)
		go func() { ended <- l.beside(ctx) }()
		defer func() {
			stop()
			err = errors.Join(err, <-ended)
		}()
	}
	cpuBefore, errBefore := l.server.cpuTime()
	out, runErr := exec.CommandContext(b.ctx, "wrk", args...).CombinedOutput()
	cpuAfter, errAfter := l.server.cpuTime()
	// The script's last line is "result RATE LATENCY FAILURES".
	_, result, _ := strings.Cut(string(out), "result ")
	var failures int
	_, scanErr := fmt.Sscan(result, &r.rate, &r.latency, &failures)
	if runErr != nil || scanErr != nil || failures > 0 || r.rate == 0 {
		return r, errors.Join(fmt.Errorf("%s failed %d times:\n%s", l.url, failures, out), runErr)
	}
	r.cpu = float64((cpuAfter - cpuBefore).Microseconds()) / (r.rate * length.Seconds())
	return r, errors.Join(errBefore, errAfter)
}

// wrkArguments writes the files that wrk needs for one round, and returns its command line.
func (b *bench) wrkArguments(l load, connections int, length time.Duration) ([]string, error) {
	values := []string{""}
	if l.values != nil {
		values = l.values()
	}
	script, err := b.writeFile(wrkScript)
	if err != nil {
		return nil, err
	}
	valuesFile, err := b.writeFile(strings.Join(values, "\n") + "\n")
	if err != nil {
		return nil, err
	}
	return []string{
		"--threads", "1",
		"--connections", strconv.Itoa(connections),
		"--duration", fmt.Sprintf("%.0fs", length.Seconds()),
		"--timeout", "10s",
		"--script", script,
		l.url,
		// The rest is for the script's init function.
		"--", valuesFile, l.contentType, l.authorization, l.body, l.expect, strconv.FormatBool(l.chain),
		strings.Join(l.headers, "\n"),
	}, nil
}

// race warms each contender up, and then lets them take turns, in an order that alternates.
func (b *bench) race(connections int, contenders []contender) (map[string][]round, error) {
	rounds := map[string][]round{}
	contenders = slices.Clone(contenders)
	for i := range b.rounds + 1 {
		warmUp := i == 0
		length := b.length
		if warmUp {
			length = time.Second
		}
		for _, c := range contenders {
			r, err := b.measure(c.load, connections, length)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", c.name, err)
			}
			if !warmUp {
				rounds[c.name] = append(rounds[c.name], r)
			}
		}
		slices.Reverse(contenders)
	}
	return rounds, nil
}

// spread returns the median, the least and the most of one figure over all.
func spread[T any](all []T, figure func(T) float64) (median, least, most float64) {
	values := make([]float64, len(all))
	for i, v := range all {
		values[i] = figure(v)
	}
	slices.Sort(values)
	last := len(values) - 1
	median = (values[last/2] + values[(last+1)/2]) / 2
	return median, values[0], values[last]
}

// ratio names two contenders, the rate of the first of which is to be divided by that of the second.
type ratio struct{ numerator, denominator string }

// compare prints the contenders' rates, and each ratio whose numerator has run.
func (b *bench) compare(title string, contenders []contender, ratios []ratio) error {
	rounds, err := b.race(connections, contenders)
	if err != nil {
		return err
	}
	fmt.Printf("\n%s, requests a second\n", title)
	for _, c := range contenders {
		median, least, most := spread(rounds[c.name], func(r round) float64 { return r.rate })
		fmt.Printf("  %-40s %7.0f  (%.0f to %.0f)", c.name, median, least, most)
		if c.server != nil {
			cpu, _, _ := spread(rounds[c.name], func(r round) float64 { return r.cpu })
			fmt.Printf("  %.0f µs of Usher's CPU time each", cpu)
		}
		fmt.Println()
	}
	for _, r := range ratios {
		if rounds[r.numerator] != nil {
			fmt.Printf("  %5.2f = %s / %s\n", r.median(rounds), r.numerator, r.denominator)
		}
	}
	return nil
}

// median divides the rates of each round first, so that a machine whose speed drifts changes the result little.
func (r ratio) median(rounds map[string][]round) float64 {
	var quotients []float64
	for i, above := range rounds[r.numerator] {
		quotients = append(quotients, above.rate/rounds[r.denominator][i].rate)
	}
	median, _, _ := spread(quotients, func(quotient float64) float64 { return quotient })
	return median
}
