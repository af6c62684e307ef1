package main

import (
	"cmp"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// The limits stay on, but the one machine client may take more than its usual 100 tokens a second.
const usherConfig = `listen: %s
data: %s
rate_limits: {token: {rate: 1000000, burst: 1000000}}
servers:
  mcp:
    path: /mcp
    backend: http://%s/mcp
    allow:
      - {who: ["group:admins"], tools: ["*"]}
      - {who: ["group:staff", "client:machine"], tools: ["read_*", "echo"]}
`

// usher is an installation that has been filled with users and grants.
type usher struct {
	address, url, config string
	process              *exec.Cmd
	access               []string // a token for each account
	unused               []string // refresh tokens, from all over the table
}

func (b *bench) startUsher(backend string, grants int) (u *usher, err error) {
	u = new(usher)
	if u.address, err = freeAddress(); err != nil {
		return nil, err
	}
	data := filepath.Join(b.dir, "usher"+strings.TrimPrefix(u.address, "127.0.0.1:"))
	u.url = "http://" + u.address
	if u.config, err = b.file(fmt.Sprintf(usherConfig, u.address, data, backend)); err != nil {
		return nil, err
	}
	if err := errors.Join(os.Mkdir(data, 0o700), u.fill(b.ctx, filepath.Join(data, "usher.db"), grants), b.serve(u)); err != nil {
		return nil, err
	}
	for _, refresh := range u.take() {
		token, err := b.token(u.url+"/oauth/token", refreshForm+refresh)
		if err != nil {
			return nil, err
		}
		u.access = append(u.access, token)
	}
	return u, nil
}

// serve returns once u is ready.
func (b *bench) serve(u *usher) (err error) {
	if u.process, err = b.start(u.address, b.usher, "serve", "--config", u.config); err != nil {
		return err
	}
	res, err := b.send(http.MethodGet, u.url+"/readyz", "")
	if err != nil {
		return err
	}
	return res.Body.Close()
}

// revoke takes a token and revokes it, at each tick. Each time, u must look up every caller again.
func (b *bench) revoke(ctx context.Context, u *usher, period time.Duration) error {
	for tick := time.Tick(period); ; {
		token, err := b.token(u.url+"/oauth/token", machineForm)
		if err != nil {
			return err
		}
		res, err := b.send(http.MethodPost, u.url+"/oauth/revoke", credentials+"&token="+token, "Content-Type", formType)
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
	stopProcess(u.process) // which stores the count
	out, err := exec.CommandContext(b.ctx, b.usher, "audit", "--config", u.config, "--event", audit.Omitted, "--export", "jsonl").Output()
	if err != nil {
		return fmt.Errorf("usher audit: %w", err)
	} else if len(out) > 0 {
		return fmt.Errorf("audit events were left out:\n%s", out)
	}
	return b.serve(u)
}

// take returns an unused refresh token for each account.
func (u *usher) take() []string {
	taken := u.unused[:accounts]
	u.unused = u.unused[accounts:]
	return taken
}

func (u *usher) fill(ctx context.Context, path string, grants int) error {
	st, err := store.Open(ctx, path)
	if err != nil {
		return err
	}
	resources, users := []string{u.url + "/mcp"}, make([]string, accounts)
	err = errors.Join(
		st.AddClient(ctx, &store.Client{ID: "app", Source: store.SourceOperator, Resources: resources, GrantTypes: []string{oauth.GrantRefresh}}),
		st.AddClient(ctx, &store.Client{ID: "machine", Source: store.SourceOperator, Resources: resources, GrantTypes: []string{oauth.GrantMachine}, SecretHash: oauth.Hash(secret)}))
	for i := range users {
		users[i] = oauth.NewID()
		err = cmp.Or(err, st.AddUser(ctx, &store.User{ID: users[i], Name: fmt.Sprint("user", i), Email: fmt.Sprintf("user%d@example.com", i), Groups: []string{"staff"}}))
	}
	if err = errors.Join(err, st.Close()); err != nil {
		return err
	}
	return u.addGrants(ctx, path, users, grants)
}

// addGrants writes the rows itself, in one transaction: a million sign-ins would take hours.
func (u *usher) addGrants(ctx context.Context, path string, users []string, grants int) error {
	db, err := sql.Open("sqlite", "file:"+path+"?_pragma=cache_size(-500000)")
	if err != nil {
		return err
	}
	defer func() { _ = db.Close() }()
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	addGrant, errGrant := tx.PrepareContext(ctx, `INSERT INTO grants (id, user_id, client_id, doc, used_at, refresh_until, expires_at) VALUES ($1, $2, 'app', $3, $4, $5, $5)`)
	addToken, errToken := tx.PrepareContext(ctx, `INSERT INTO refresh_tokens (id, grant_id, hash, grace_until, successor) VALUES ($1, $2, $3, 0, '')`)
	began := time.Now().Add(-24 * time.Hour)
	doc, err := json.Marshal(store.Grant{CreatedAt: began, Authorization: store.Authorization{Access: []policy.Access{{Resource: u.url + "/mcp", Scopes: policy.DefaultScopes}}}})
	if err = errors.Join(errGrant, errToken, err); err != nil {
		return err
	}
	// Those that will be used are evenly spaced, and each thousand has every account once.
	const sets = fewGrants / accounts
	u.unused = make([]string, fewGrants)
	for i, every := 0, grants/fewGrants; i < grants && err == nil; i++ {
		at, user := began.Add(time.Duration(i)*time.Millisecond), i%accounts
		grant, id := oauth.NewIDAt(at), oauth.NewIDAt(at)
		token := id + oauth.NewSecret()
		if n := i / every; i%every == 0 && n < fewGrants {
			user = n / sets
			u.unused[n%sets*accounts+user] = token
		}
		if _, err = addGrant.ExecContext(ctx, grant, users[user], string(doc), at.UnixMilli(), at.AddDate(0, 0, 30).UnixMilli()); err == nil {
			_, err = addToken.ExecContext(ctx, id, grant, oauth.Hash(token))
		}
	}
	if err != nil {
		return err
	}
	return tx.Commit()
}
