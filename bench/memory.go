package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"
)

const (
	openStreams = 5000
	hugeReply   = 1 << 30
	mib         = 1 << 20
)

// streams is a backend that keeps a GET open, and answers the call of a tool with hugeReply bytes.
func streams(string) (http.Handler, error) {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		switch {
		case r.Method == http.MethodGet && r.Header.Get("X-Usher-Client") == "app":
			w.Header().Set("Content-Type", "text/event-stream")
			_, _ = io.WriteString(w, "data: {}\n\n")
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		case string(body) == call:
			w.Header().Set("Content-Type", "application/json")
			_, _ = io.WriteString(w, `{"jsonrpc":"2.0","id":1,"result":{"content":[{"type":"text","text":"`)
			part := bytes.Repeat([]byte("x"), mib)
			for range hugeReply / mib {
				_, _ = w.Write(part)
			}
			_, _ = io.WriteString(w, `"}]}}`)
		default:
			http.NotFound(w, r)
		}
	}), nil
}

// resident returns the bytes that u has in memory now, and the most that it has had since the last call.
func (u *usher) resident() (now, peak float64, err error) {
	folder := fmt.Sprint("/proc/", u.process.Process.Pid)
	status, err := os.ReadFile(folder + "/status")
	if err != nil {
		return 0, 0, err
	}
	for name, to := range map[string]*float64{"VmRSS:": &now, "VmHWM:": &peak} {
		_, rest, _ := strings.Cut(string(status), name)
		if _, err := fmt.Sscan(rest, to); err != nil {
			return 0, 0, fmt.Errorf("%s: %w", name, err)
		}
	}
	return now * 1024, peak * 1024, os.WriteFile(folder+"/clear_refs", []byte("5"), 0)
}

// during returns u's memory after a restart, and its peak while work runs.
func (b *bench) during(u *usher, work func() error) (idle, peak float64, err error) {
	stopProcess(u.process)
	if err := b.serve(u); err != nil {
		return 0, 0, err
	}
	time.Sleep(2 * time.Second)
	if idle, _, err = u.resident(); err == nil {
		if err = work(); err == nil {
			_, peak, err = u.resident()
		}
	}
	return idle, peak, err
}

func (b *bench) memory() error {
	fmt.Println("\nResident memory")
	for _, u := range b.installations() {
		idle, loaded, err := b.during(u, func() error {
			_, err := b.measure(calls(u.address, u), connections, 3*b.length)
			return err
		})
		if err != nil {
			return err
		}
		fmt.Printf("  %s: idle %.0f MiB; at most %.0f MiB under the gateway's load\n", b.label("Usher", u), idle/mib, loaded/mib)
	}

	backend, err := freeAddress()
	if err = errors.Join(err, b.startPeer("streams", backend)); err != nil {
		return err
	}
	u, err := b.startUsher(backend, fewGrants)
	if err != nil {
		return err
	}
	defer stopProcess(u.process)
	idle, loaded, err := b.during(u, func() error { return b.holdStreams(u) })
	if err != nil {
		return err
	}
	fmt.Printf("  %.0f KiB for each of %d open streams\n", (loaded-idle)/openStreams/1024, openStreams)
	if idle, loaded, err = b.during(u, func() error { return b.readHugeReply(u) }); err == nil {
		fmt.Printf("  %.0f MiB more while a reply of 1 GiB passes\n", (loaded-idle)/mib)
	}
	stopProcess(u.process)
	return err
}

func (b *bench) holdStreams(u *usher) error {
	for i := range openStreams {
		res, err := b.send(http.MethodGet, u.url+"/mcp", "", "Authorization", "Bearer "+u.access[i%accounts], "Accept", "text/event-stream")
		if err != nil {
			return err
		}
		defer func() { _ = res.Body.Close() }()
	}
	time.Sleep(16 * time.Second) // long enough for a keep-alive on each
	return nil
}

func (b *bench) readHugeReply(u *usher) error {
	res, err := b.send(http.MethodPost, u.url+"/mcp", call, "Authorization", "Bearer "+u.access[0], "Content-Type", "application/json")
	if err != nil {
		return err
	}
	n, err := io.Copy(io.Discard, res.Body)
	if err == nil && n < hugeReply {
		err = fmt.Errorf("only %d bytes arrived", n)
	}
	return errors.Join(err, res.Body.Close())
}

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
