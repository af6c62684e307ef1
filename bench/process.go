package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

// bench is the processes and files of one run.
type bench struct {
	options
	ctx       context.Context
	dir       string
	processes []*exec.Cmd

	// The addresses of the backend and the peers.
	backend             string
	nginx               string
	proxy, tunedProxy   string
	signer, tunedSigner string
	oauth2Proxy         string
	oidcProvider        string

	small *usher // has fewGrants
	large *usher // has manyGrants; nil if it is left out
}

func freeAddress() (string, error) {
	l, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return l.Addr().String(), l.Close()
}

// start runs a server whose output goes to a file, and returns once it takes connections at address.
func (b *bench) start(address, program string, args ...string) (*exec.Cmd, error) {
	output, err := os.CreateTemp(b.dir, "log-")
	if err != nil {
		return nil, err
	}
	defer func() { _ = output.Close() }()
	cmd := exec.CommandContext(context.WithoutCancel(b.ctx), program, args...)
	cmd.Stdout = output
	cmd.Stderr = output
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	b.processes = append(b.processes, cmd)
	deadline := time.Now().Add(time.Minute)
	for time.Now().Before(deadline) && b.ctx.Err() == nil {
		if conn, err := new(net.Dialer).DialContext(b.ctx, "tcp", address); err == nil {
			return cmd, conn.Close()
		}
		time.Sleep(time.Millisecond)
	}
	text, _ := os.ReadFile(output.Name())
	return nil, fmt.Errorf("%s did not start:\n%s", program, text)
}

// stopProcess ends cmd and waits for it, unless that has been done.
func stopProcess(cmd *exec.Cmd) {
	if cmd.ProcessState == nil {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		_ = cmd.Wait() // a peer may exit with any status
	}
}

// stopProcessesFrom stops b.processes[first:], the latest first.
func (b *bench) stopProcessesFrom(first int) {
	for _, cmd := range slices.Backward(b.processes[first:]) {
		stopProcess(cmd)
	}
}

func (b *bench) close() error {
	b.stopProcessesFrom(0)
	return os.RemoveAll(b.dir)
}

// writeFile writes text to a new file, and returns its path.
func (b *bench) writeFile(text string) (string, error) {
	f, err := os.CreateTemp(b.dir, "")
	if err != nil {
		return "", err
	}
	_, err = f.WriteString(text)
	return f.Name(), errors.Join(err, f.Close())
}

// send makes one request, and fails unless the answer is 200. Headers are pairs of name and value.
func (b *bench) send(method, target, body string, headers ...string) (*http.Response, error) {
	req, err := http.NewRequestWithContext(b.ctx, method, target, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	for pair := range slices.Chunk(headers, 2) {
		req.Header.Set(pair[0], pair[1])
	}
	res, err := http.DefaultClient.Do(req)
	if err != nil {
		return nil, err
	}
	if res.StatusCode != http.StatusOK {
		text, _ := io.ReadAll(res.Body)
		return nil, errors.Join(fmt.Errorf("%s answered %d: %s", target, res.StatusCode, text), res.Body.Close())
	}
	return res, nil
}

// token returns the access token that a form yields.
func (b *bench) token(endpoint, form string) (string, error) {
	res, err := b.send(http.MethodPost, endpoint, form, "Content-Type", formType)
	if err != nil {
		return "", err
	}
	var reply oauth.TokenResponse
	err = json.NewDecoder(res.Body).Decode(&reply)
	return reply.AccessToken, errors.Join(err, res.Body.Close())
}
