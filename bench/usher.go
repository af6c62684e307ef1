package main

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
)

// usherConfig takes the address to listen at, the data folder and the servers.
// The limits stay on, but the one machine client may take more than its usual 100 tokens a second.
const usherConfig = `listen: %s
data: %s
rate_limits: {token: {rate: 1000000, burst: 1000000}}
servers:%s`

// backendServer takes a server's name, its path and its backend's address.
const backendServer = `
  %s:
    path: %s
    backend: http://%s/mcp
    allow:
      - {who: ["group:admins"], tools: ["*"]}
      - {who: ["group:staff", "client:machine"], tools: ["read_*", "echo"]}
`

// usher is an installation that has been filled with users and grants.
type usher struct {
	address       string
	url           string
	configFile    string
	paths         []string // of the servers that its grants are for
	process       *exec.Cmd
	accessTokens  []string // one for each account
	refreshTokens []string // unused ones, from all over the table
}

// startUsher is startUsherWith for one server.
func (b *bench) startUsher(backend string, grants int) (*usher, error) {
	return b.startUsherWith(fmt.Sprintf(backendServer, "mcp", "/mcp", backend), grants, "/mcp")
}

// startUsherWith makes an installation with this many grants, starts it, and gets an access token for each account.
// The grants are for the servers at paths, and the tokens for the first of them.
func (b *bench) startUsherWith(servers string, grants int, paths ...string) (*usher, error) {
	address, err := freeAddress()
	if err != nil {
		return nil, err
	}
	data := filepath.Join(b.dir, "usher"+strings.TrimPrefix(address, "127.0.0.1:"))
	configFile, err := b.writeFile(fmt.Sprintf(usherConfig, address, data, servers))
	if err != nil {
		return nil, err
	}
	u := &usher{address: address, url: "http://" + address, configFile: configFile, paths: paths}
	if err := os.Mkdir(data, 0o700); err != nil {
		return nil, err
	}
	if err := u.fill(b.ctx, filepath.Join(data, "usher.db"), grants); err != nil {
		return nil, err
	}
	if err := b.serve(u); err != nil {
		return nil, err
	}
	u.accessTokens, err = b.tokensFor(u, paths[0])
	return u, err
}

// tokensFor returns an access token of each account, for the server at path.
func (b *bench) tokensFor(u *usher, path string) (tokens []string, _ error) {
	for _, refresh := range u.takeRefreshTokens() {
		token, err := b.token(u.url+"/oauth/token", refreshForm+refresh+"&resource="+u.url+path)
		if err != nil {
			return nil, err
		}
		tokens = append(tokens, token)
	}
	return tokens, nil
}

// serve starts u's process, and returns once that is ready.
func (b *bench) serve(u *usher) (err error) {
	u.process, err = b.start(u.address, b.usherBinary, "serve", "--config", u.configFile)
	if err != nil {
		return err
	}
	res, err := b.send(http.MethodGet, u.url+"/readyz", "")
	if err != nil {
		return err
	}
	return res.Body.Close()
}

// cpuTime returns how much u's process has used so far. For a nil u it is 0.
func (u *usher) cpuTime() (time.Duration, error) {
	if u == nil {
		return 0, nil
	}
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", u.process.Process.Pid))
	if err != nil {
		return 0, err
	}
	// After the program's name, the 12th and 13th fields are the times in user and kernel mode.
	const tick = 10 * time.Millisecond
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	var user, kernel int64
	_, err = fmt.Sscan(fields[11]+" "+fields[12], &user, &kernel)
	return time.Duration(user+kernel) * tick, err
}

// keepRevoking gets a token and revokes it, once a period, until ctx ends.
// Each time, u must look up every caller again.
func (b *bench) keepRevoking(ctx context.Context, u *usher, period time.Duration) error {
	tick := time.Tick(period)
	for {
		token, err := b.token(u.url+"/oauth/token", machineForm)
		if err != nil {
			return err
		}
		form := credentials + "&token=" + token
		res, err := b.send(http.MethodPost, u.url+"/oauth/revoke", form, "Content-Type", formType)
		if err != nil {
			return err
		}
		_ = res.Body.Close()
		select {
		case <-tick:
		case <-ctx.Done():
			return nil
		}
	}
}

// checkAudit fails if u has left out an audit event, which would have made it look faster.
func (b *bench) checkAudit(u *usher) error {
	stopProcess(u.process) // Usher stores the count of omitted events when it stops.
	args := []string{"audit", "--config", u.configFile, "--event", audit.Omitted, "--export", "jsonl"}
	out, err := exec.CommandContext(b.ctx, b.usherBinary, args...).Output()
	if err != nil {
		return fmt.Errorf("usher audit: %w", err)
	}
	if len(out) > 0 {
		return fmt.Errorf("audit events were left out:\n%s", out)
	}
	return b.serve(u)
}

// takeRefreshTokens returns an unused refresh token for each account.
func (u *usher) takeRefreshTokens() []string {
	taken := u.refreshTokens[:accounts]
	u.refreshTokens = u.refreshTokens[accounts:]
	return taken
}
