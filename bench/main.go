// Command bench measures Usher beside its peers, on loopback. Run it with make bench.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"
)

const (
	connections = 32     // that wrk keeps open
	accounts    = 1000   // whose tokens are sent in turn
	fewGrants   = 10_000 // in the small database
)

// options are the command's flags.
type options struct {
	usherBinary       string
	oauth2ProxyBinary string
	rounds            int
	length            time.Duration
	manyGrants        int
	only              string
}

// wants reports whether any of the named parts is to run.
func (o options) wants(parts ...string) bool {
	if o.only == "" {
		return true
	}
	chosen := strings.Split(o.only, ",")
	return slices.ContainsFunc(parts, func(part string) bool { return slices.Contains(chosen, part) })
}

func main() {
	// The benchmark runs its peers as further processes of this program; see startPeer.
	if len(os.Args) > 1 && isPeer(os.Args[1]) {
		log.Fatal(servePeer(os.Args[1], os.Args[2], os.Args[3]))
	}
	var o options
	flag.StringVar(&o.usherBinary, "usher", "./usher", "the binary")
	flag.StringVar(&o.oauth2ProxyBinary, "oauth2-proxy", "oauth2-proxy", "that peer's binary")
	flag.IntVar(&o.rounds, "rounds", 5, "rounds for each contender; with the part tokens, at most 7")
	flag.DurationVar(&o.length, "length", 4*time.Second, "of one round, in whole seconds")
	flag.IntVar(&o.manyGrants, "grants", 1_000_000, "in the large database; 0 leaves it out")
	flag.StringVar(&o.only, "only", "",
		"run only the parts with these names: "+
			"gateway,merge,merge-event,merge-text,lists,latency,tokens,introspection,memory,start")
	flag.Parse()
	if err := run(o); err != nil {
		log.Fatal(err)
	}
}

func run(o options) (err error) {
	if o.rounds < 1 || o.length < time.Second {
		return errors.New("give at least 1 round, of at least 1s")
	}
	if o.rounds > 7 && o.wants("tokens") {
		return errors.New("the part tokens has enough refresh tokens for only 7 rounds")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	dir, err := os.MkdirTemp("", "usher-bench-")
	if err != nil {
		return err
	}
	b := &bench{options: o, ctx: ctx, dir: dir}
	defer func() { err = errors.Join(err, b.close()) }()
	if err := b.setUp(); err != nil {
		return err
	}
	fmt.Printf("%s, %d cores, %s; medians of %d alternating rounds of %s, %d connections\n",
		processor(), runtime.NumCPU(), runtime.Version(), o.rounds, o.length, connections)
	parts := []struct {
		name string
		run  func() error
	}{
		{"gateway", b.gateway},
		{"merge", func() error { return b.merge("small") }},
		{"merge-event", func() error { return b.merge("event") }},
		{"merge-text", func() error { return b.merge("text") }},
		{"lists", b.lists},
		{"latency", b.latency},
		{"tokens", b.tokens},
		{"introspection", b.introspection},
		{"memory", b.memory},
		{"start", b.startUp},
	}
	for _, part := range parts {
		if !o.wants(part.name) {
			continue
		}
		if err := part.run(); err != nil {
			return fmt.Errorf("%s: %w", part.name, err)
		}
	}
	return nil
}

// processor returns the processor's model, or its architecture where the system does not name the model.
func processor() string {
	info, _ := os.ReadFile("/proc/cpuinfo")
	match := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info)
	if match == nil {
		return runtime.GOARCH
	}
	return string(match[1])
}
