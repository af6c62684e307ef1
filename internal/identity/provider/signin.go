package provider

import (
	"context"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
)

var errEmptyAttempt = errors.New("a sign-in needs a state, a nonce and a PKCE verifier")

func (a Attempt) complete() bool { return a.State != "" && a.Nonce != "" && a.Verifier != "" }

// AuthURL returns where to send the browser. It fails if the provider is down,
// or names an endpoint that may not be given secrets.
func (p *Provider) AuthURL(ctx context.Context, a Attempt) (string, error) {
	if !a.complete() {
		return "", errEmptyAttempt
	}
	e, err := p.endpoints(ctx)
	if err != nil {
		return "", err
	}
	return e.oauth.AuthCodeURL(a.State, p.authOptions(e, a)...), nil
}

// Finish reads the query of a callback whose state the caller has verified.
func (p *Provider) Finish(ctx context.Context, a Attempt, callback url.Values) (*Identity, *Tokens, error) {
	if a.Nonce == "" || a.Verifier == "" {
		return nil, nil, errEmptyAttempt
	}
	e, err := p.endpoints(ctx)
	if err != nil {
		return nil, nil, err
	}
	if err := p.checkCallback(e, callback); err != nil {
		return nil, nil, err
	}
	reply, err := e.oauth.Exchange(p.tokenContext(ctx), callback.Get("code"), oauth2.VerifierOption(a.Verifier))
	if err != nil {
		return nil, nil, p.tokenError(err, callback.Get("code"), a.Verifier)
	}
	tokens, rawID := tokensOf(reply)
	var id *Identity
	if p.is(config.ProviderGitHub) {
		id, err = p.githubIdentity(ctx, e, tokens.Access)
	} else {
		id, err = p.finishOIDC(ctx, e, a, rawID, tokens)
	}
	if err != nil {
		return nil, nil, err
	}
	granted, _ := reply.Extra("scope").(string)
	tokens.Confirmed = time.Now()
	tokens.ScopesInDoubt = p.scopesInDoubt(e.oauth.Scopes, strings.Fields(granted))
	id.setGroupsUnknown(tokens)
	return id, tokens, nil
}

// checkCallback refuses a callback that brings no code from this provider. It reads iss before error, because an
// error from another issuer says nothing about this provider (RFC 9207).
func (p *Provider) checkCallback(e *endpoints, q url.Values) error {
	for _, name := range []string{"iss", "code", "error"} {
		if len(q[name]) > 1 {
			return fmt.Errorf("the callback repeats %s", name)
		}
	}
	iss := q.Get("iss")
	isOwn := iss == e.Issuer || (p.is(config.ProviderMicrosoft) && isIssuerOfSomeTenant(e.Issuer, iss))
	switch {
	case !q.Has("iss") && e.IssParameter:
		return errors.New("the callback lacks the iss that the provider promises")
	case q.Has("iss") && !isOwn:
		return fmt.Errorf("the callback comes from the issuer %q, not %q", excerpt(iss), e.Issuer)
	}
	errorCode := q.Get("error")
	switch {
	case errorCode == oauth.AccessDenied || needsUser(errorCode):
		return refused("it was cancelled or denied at the identity provider")
	case q.Has("error"):
		return fmt.Errorf("the provider answered %q: %q", excerpt(errorCode), excerpt(q.Get("error_description")))
	case q.Get("code") == "":
		return errors.New("the callback has no code")
	}
	return nil
}

// needsUser reports whether an error code says that the user must act at the provider.
func needsUser(code string) bool {
	return code == "login_required" || code == "consent_required" || code == "interaction_required"
}

// finishOIDC checks that the ID token belongs to the sign-in a, and returns the user's identity.
func (p *Provider) finishOIDC(
	ctx context.Context, e *endpoints, a Attempt, rawID string, tokens *Tokens,
) (*Identity, error) {
	if rawID == "" {
		return nil, errors.New("the provider sent no ID token; allow Usher the scope openid there")
	}
	fromToken, err := p.verifyIDToken(ctx, e, rawID, tokens.Access)
	if err != nil {
		return nil, err
	}
	if subtle.ConstantTimeCompare([]byte(fromToken.text("nonce")), []byte(a.Nonce)) != 1 {
		return nil, errors.New("the ID token's nonce is not this sign-in's")
	}
	if p.asksForLogin(a) {
		if err := checkAuthTime(fromToken); err != nil {
			return nil, err
		}
	}
	return p.withUserinfo(ctx, e, fromToken, tokens)
}

// checkAuthTime refuses a sign-in that the provider answered from its old session, as it does if the browser took
// prompt out of the address. A provider that sends no auth_time passes, or its users could never open /admin.
func checkAuthTime(c claims) error {
	if !c.has("auth_time") {
		return nil
	}
	var seconds float64
	if err := json.Unmarshal(c.find("auth_time"), &seconds); err != nil {
		return errors.New("the ID token's auth_time is not a number")
	}
	const skew = time.Minute
	earliest := time.Now().Add(-recentLogin - skew)
	if seconds < float64(earliest.Unix()) {
		return refused("the identity provider did not ask you to sign in again; sign out there, and try again")
	}
	return nil
}
