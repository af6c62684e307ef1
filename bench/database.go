package main

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// fill creates u's database at path, with two clients, a user for each account, and this many grants.
func (u *usher) fill(ctx context.Context, path string, grants int) error {
	st, err := store.Open(ctx, path)
	if err != nil {
		return err
	}
	errClients := u.addClients(ctx, st)
	userIDs, errUsers := addUsers(ctx, st)
	if err := errors.Join(errClients, errUsers, st.Close()); err != nil {
		return err
	}
	return u.addGrants(ctx, path, userIDs, grants)
}

func (u *usher) addClients(ctx context.Context, st *store.Store) error {
	resources := []string{u.url + "/mcp", u.url + memberPath}
	app := &store.Client{
		ID:         "app",
		Source:     store.SourceOperator,
		Resources:  resources,
		GrantTypes: []string{oauth.GrantRefresh},
	}
	machine := &store.Client{
		ID:         "machine",
		Source:     store.SourceOperator,
		Resources:  resources,
		GrantTypes: []string{oauth.GrantClientCredentials},
		SecretHash: oauth.Hash(secret),
	}
	return errors.Join(st.AddClient(ctx, app), st.AddClient(ctx, machine))
}

func addUsers(ctx context.Context, st *store.Store) (ids []string, err error) {
	for i := range accounts {
		user := &store.User{
			ID:     oauth.NewID(),
			Name:   fmt.Sprint("user", i),
			Email:  fmt.Sprintf("user%d@example.com", i),
			Groups: []string{"staff"},
		}
		ids = append(ids, user.ID)
		if err := st.AddUser(ctx, user); err != nil {
			return nil, err
		}
	}
	return ids, nil
}

const (
	insertGrant = `INSERT INTO grants (id, user_id, client_id, doc, used_at, refresh_until, expires_at)
		VALUES ($1, $2, 'app', $3, $4, $5, $5)`
	insertRefreshToken = `INSERT INTO refresh_tokens (id, grant_id, hash, grace_until, successor)
		VALUES ($1, $2, $3, 0, '')`
)

// addGrants writes the rows itself, in one transaction: a million sign-ins would take hours.
//
// It keeps the refresh tokens of fewGrants of them, evenly spaced over the table, in u.refreshTokens. They are
// ordered in sets, each of which has every account once, because takeRefreshTokens hands out one set at a time.
func (u *usher) addGrants(ctx context.Context, path string, userIDs []string, grants int) error {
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
	addGrant, err := tx.PrepareContext(ctx, insertGrant)
	if err != nil {
		return err
	}
	addToken, err := tx.PrepareContext(ctx, insertRefreshToken)
	if err != nil {
		return err
	}
	began := time.Now().Add(-24 * time.Hour)
	var access []policy.Access
	for _, path := range u.paths {
		access = append(access, policy.Access{Resource: u.url + path, Scopes: policy.DefaultScopes})
	}
	doc, err := json.Marshal(store.Grant{CreatedAt: began, Authorization: store.Authorization{Access: access}})
	if err != nil {
		return err
	}

	const sets = fewGrants / accounts
	spacing := grants / fewGrants
	u.refreshTokens = make([]string, fewGrants)
	for i := range grants {
		usedAt := began.Add(time.Duration(i) * time.Millisecond)
		expiresAt := usedAt.AddDate(0, 0, 30)
		grantID := oauth.NewIDAt(usedAt)
		tokenID := oauth.NewIDAt(usedAt)
		token := tokenID + oauth.NewSecret()
		user := i % accounts
		kept := i / spacing // this token's place among those that are kept, if it is one
		if i%spacing == 0 && kept < fewGrants {
			user = kept / sets
			set := kept % sets
			u.refreshTokens[set*accounts+user] = token
		}
		_, err := addGrant.ExecContext(ctx,
			grantID, userIDs[user], string(doc), usedAt.UnixMilli(), expiresAt.UnixMilli())
		if err != nil {
			return err
		}
		if _, err := addToken.ExecContext(ctx, tokenID, grantID, oauth.Hash(token)); err != nil {
			return err
		}
	}
	return tx.Commit()
}
