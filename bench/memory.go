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

// streamingBackend is a backend that keeps a GET open, and answers the call of a tool with hugeReply bytes.
func streamingBackend(string) (http.Handler, error) {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		switch {
		case r.Method == http.MethodGet && r.Header.Get("X-Usher-Client") == "app":
			w.Header().Set("Content-Type", "text/event-stream")
			_, _ = io.WriteString(w, "data: {}\n\n")
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		case string(body) == toolCall:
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
	now, err = statusBytes(string(status), "VmRSS:")
	if err != nil {
		return 0, 0, err
	}
	peak, err = statusBytes(string(status), "VmHWM:")
	if err != nil {
		return 0, 0, err
	}
	// Writing 5 to this file makes Linux reset the peak.
	return now, peak, os.WriteFile(folder+"/clear_refs", []byte("5"), 0)
}

// statusBytes reads one size from the text of /proc/PID/status, which gives it in KiB.
func statusBytes(status, name string) (float64, error) {
	_, rest, _ := strings.Cut(status, name)
	var kib float64
	if _, err := fmt.Sscan(rest, &kib); err != nil {
		return 0, fmt.Errorf("%s: %w", name, err)
	}
	return kib * 1024, nil
}

// memoryDuring returns u's memory after a restart, and its peak while work runs.
func (b *bench) memoryDuring(u *usher, work func() error) (idle, peak float64, err error) {
	stopProcess(u.process)
	if err := b.serve(u); err != nil {
		return 0, 0, err
	}
	time.Sleep(2 * time.Second)
	idle, _, err = u.resident()
	if err != nil {
		return 0, 0, err
	}
	if err := work(); err != nil {
		return 0, 0, err
	}
	_, peak, err = u.resident()
	return idle, peak, err
}

// memory prints what Usher holds when idle, under load, for each open stream, and for a huge reply.
func (b *bench) memory() error {
	fmt.Println("\nResident memory")
	for _, u := range b.installations() {
		idle, peak, err := b.memoryDuring(u, func() error {
			_, err := b.measure(toolCalls(u.address, u), connections, 3*b.length)
			return err
		})
		if err != nil {
			return err
		}
		fmt.Printf("  %s: idle %.0f MiB; at most %.0f MiB under the gateway's load\n",
			b.label("Usher", u), idle/mib, peak/mib)
	}

	backend, err := b.startPeer("streams", b.backend)
	if err != nil {
		return err
	}
	u, err := b.startUsher(backend, fewGrants)
	if err != nil {
		return err
	}
	defer func() { stopProcess(u.process) }() // each measurement replaces the process

	idle, peak, err := b.memoryDuring(u, func() error { return b.holdStreams(u) })
	if err != nil {
		return err
	}
	fmt.Printf("  %.0f KiB for each of %d open streams\n", (peak-idle)/openStreams/1024, openStreams)

	idle, peak, err = b.memoryDuring(u, func() error { return b.readHugeReply(u) })
	if err != nil {
		return err
	}
	fmt.Printf("  %.0f MiB more while a reply of 1 GiB passes\n", (peak-idle)/mib)
	return nil
}

func (b *bench) holdStreams(u *usher) error {
	for i := range openStreams {
		res, err := b.send(http.MethodGet, u.url+"/mcp", "",
			"Authorization", "Bearer "+u.accessTokens[i%accounts], "Accept", "text/event-stream")
		if err != nil {
			return err
		}
		defer func() { _ = res.Body.Close() }()
	}
	time.Sleep(16 * time.Second) // long enough for a keep-alive on each
	return nil
}

func (b *bench) readHugeReply(u *usher) error {
	res, err := b.send(http.MethodPost, u.url+"/mcp", toolCall,
		"Authorization", "Bearer "+u.accessTokens[0], "Content-Type", "application/json")
	if err != nil {
		return err
	}
	n, err := io.Copy(io.Discard, res.Body)
	if err == nil && n < hugeReply {
		err = fmt.Errorf("only %d bytes arrived", n)
	}
	return errors.Join(err, res.Body.Close())
}
