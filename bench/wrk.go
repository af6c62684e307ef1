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

// load is what wrk sends. $1 in its header or body stands for each of values in turn.
type load struct {
	url, contentType, authorization, body string
	values                                func() []string             // called for each round; may be nil
	expect                                string                      // in every reply, if set; reading replies slows wrk
	beside                                func(context.Context) error // runs until the round ends; may be nil
	chain                                 bool                        // the refresh token in each reply takes the place of the value
}

// contender is a load under the name that the report gives it.
type contender struct {
	name string
	load
}

type round struct{ rate, latency float64 } // a second; the median in microseconds

// measure runs one round, and fails if any reply was an error.
func (b *bench) measure(l load, connections int, length time.Duration) (r round, err error) {
	values := []string{""}
	if l.values != nil {
		values = l.values()
	}
	script, errScript := b.file(wrkScript)
	list, err := b.file(strings.Join(values, "\n") + "\n")
	if err = errors.Join(err, errScript); err != nil {
		return r, err
	}
	if l.beside != nil {
		ctx, stop := context.WithCancel(b.ctx)
		ended := make(chan error)
		go func() { ended <- l.beside(ctx) }()
		defer func() { stop(); err = errors.Join(err, <-ended) }()
	}
	out, err := exec.CommandContext(b.ctx, "wrk", "--threads", "1", "--connections", strconv.Itoa(connections), "--duration", fmt.Sprintf("%.0fs", length.Seconds()),
		"--timeout", "10s", "--script", script, l.url, "--", list, l.contentType, l.authorization, l.body, l.expect, strconv.FormatBool(l.chain)).CombinedOutput()
	_, result, _ := strings.Cut(string(out), "result ")
	var failures int
	if _, unread := fmt.Sscan(result, &r.rate, &r.latency, &failures); err != nil || unread != nil || failures > 0 || r.rate == 0 {
		return r, errors.Join(fmt.Errorf("%s failed %d times:\n%s", l.url, failures, out), err)
	}
	return r, nil
}

// race warms each contender up, and then lets them take turns, in an order that alternates.
func (b *bench) race(connections int, contenders []contender) (map[string][]round, error) {
	rounds := map[string][]round{}
	contenders = slices.Clone(contenders)
	for i := range b.rounds + 1 {
		for _, c := range contenders {
			r, err := b.measure(c.load, connections, min(b.length, time.Second+time.Duration(i)*b.length))
			if err != nil {
				return nil, fmt.Errorf("%s: %w", c.name, err)
			}
			if i > 0 {
				rounds[c.name] = append(rounds[c.name], r)
			}
		}
		slices.Reverse(contenders)
	}
	return rounds, nil
}

// spread returns the median, the least and the most of what of picks.
func spread[T any](all []T, of func(T) float64) (median, least, most float64) {
	values := make([]float64, len(all))
	for i, v := range all {
		values[i] = of(v)
	}
	slices.Sort(values)
	last := len(values) - 1
	return (values[last/2] + values[(last+1)/2]) / 2, values[0], values[last]
}

// compare prints the contenders' rates, and the ratio of each pair that has run.
func (b *bench) compare(title string, contenders []contender, pairs ...[2]string) error {
	rounds, err := b.race(connections, contenders)
	if err != nil {
		return err
	}
	fmt.Printf("\n%s, requests a second\n", title)
	medians := map[string]float64{}
	for _, c := range contenders {
		median, least, most := spread(rounds[c.name], func(r round) float64 { return r.rate })
		medians[c.name] = median
		fmt.Printf("  %-40s %7.0f  (%.0f to %.0f)\n", c.name, median, least, most)
	}
	for _, p := range pairs {
		if medians[p[0]] > 0 {
			fmt.Printf("  %5.2f = %s / %s\n", medians[p[0]]/medians[p[1]], p[0], p[1])
		}
	}
	return nil
}
