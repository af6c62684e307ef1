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
	connections = 32
	accounts    = 1000
	fewGrants   = 10_000
)

type options struct {
	usher, oauth2Proxy string
	rounds, manyGrants int
	length             time.Duration
	only               string
}

func main() {
	if len(os.Args) > 1 && peers[strings.TrimSuffix(os.Args[1], tuned)] != nil {
		log.Fatal(servePeer(os.Args[1], os.Args[2], os.Args[3]))
	}
	var o options
	flag.StringVar(&o.usher, "usher", "./usher", "the binary")
	flag.StringVar(&o.oauth2Proxy, "oauth2-proxy", "oauth2-proxy", "that peer's binary")
	flag.IntVar(&o.rounds, "rounds", 5, "rounds for each contender, at most 7")
	flag.DurationVar(&o.length, "length", 4*time.Second, "of one round, in whole seconds")
	flag.IntVar(&o.manyGrants, "grants", 1_000_000, "in the large database; 0 leaves it out")
	flag.StringVar(&o.only, "only", "", "run only the parts with these names: gateway,latency,tokens,introspection,memory,start")
	flag.Parse()
	if err := run(o); err != nil {
		log.Fatal(err)
	}
}

func run(o options) (err error) {
	if o.rounds < 1 || o.rounds > 7 || o.length < time.Second {
		return errors.New("give 1 to 7 rounds, of at least 1s")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	b := &bench{options: o, ctx: ctx}
	if b.dir, err = os.MkdirTemp("", "usher-bench-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, b.close()) }()
	if err := b.setUp(); err != nil {
		return err
	}
	fmt.Printf("%s, %d cores, %s; medians of %d alternating rounds of %s, %d connections\n", processor(), runtime.NumCPU(), runtime.Version(), o.rounds, o.length, connections)
	for _, part := range []struct {
		name string
		run  func() error
	}{{"gateway", b.gateway}, {"latency", b.latency}, {"tokens", b.tokens}, {"introspection", b.introspection}, {"memory", b.memory}, {"start", b.startUp}} {
		if o.only != "" && !slices.Contains(strings.Split(o.only, ","), part.name) {
			continue
		}
		if err := part.run(); err != nil {
			return fmt.Errorf("%s: %w", part.name, err)
		}
	}
	return nil
}

func processor() string {
	info, _ := os.ReadFile("/proc/cpuinfo")
	if m := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); m != nil {
		return string(m[1])
	}
	return runtime.GOARCH
}
