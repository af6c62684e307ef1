// Package guard makes an MCP server an OAuth 2.1 protected resource, as the MCP
// specification describes one. Call New, and wrap the server's handler in Protect.
//
// A tool's name is its scope; mcp:tools covers every tool, mcp:tools:read the
// read-only ones, and mcp:prompts and mcp:resources those features. The issuer
// can be Usher or any other that puts the resource's URL in aud.
package guard

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/resource/verifier"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

// Config describes one protected resource. Only Resource and Issuer are required.
type Config struct {
	// Resource is the MCP server's public URL, and the audience of its tokens.
	Resource string
	// Issuer is the authorization server, exactly as its tokens name it.
	Issuer string
	// JWKSURL is where the issuer's keys are. Empty means that its metadata says.
	JWKSURL string

	// Introspection, if set, takes the place of checking JWTs here.
	Introspection *Introspection
	// Verification is the line that usher server add printed. It is served at /.well-known/usher-verification.
	Verification string
	// Tools are named in the resource's metadata. Scopes are enforced for unlisted tools too.
	Tools []Tool
	// DefaultScopes are what a 401 asks for. Nil means mcp:tools, mcp:resources and mcp:prompts.
	DefaultScopes []string
	// RequireDPoP refuses tokens that are not bound to a key (RFC 9449). A bound one always needs
	// its proof, which this Guard takes only once.
	RequireDPoP bool
	// DPoPNonceKey, if set, makes proofs carry a nonce. It is 32 or more random bytes, the same on every replica.
	DPoPNonceKey []byte

	// Origins are the web pages that may call the server, or "*" for any.
	// Other pages get a 403. Empty leaves Origin and CORS to you. Any page may read the metadata.
	Origins []string
	// SecurityContact and ThreatModelURI appear in the metadata, if set.
	SecurityContact, ThreatModelURI string

	// HTTPClient reaches the issuer. Nil means a plain one. No redirect is followed.
	HTTPClient *http.Client
	// Logger is told why the issuer could not be reached. Nil means slog.Default().
	Logger *slog.Logger
}

// Tool is one of the server's tools.
type Tool struct {
	Name     string
	ReadOnly bool // the scope mcp:tools:read covers it
}

// Guard protects one resource. It is safe for concurrent use.
type Guard struct {
	gate     *resource.Protected
	verifier *verifier.Verifier
	seen     dpop.Seen
	origins  []string
	proof    string
	log      *slog.Logger
	outages  rate.Sometimes // anybody can provoke this log line
}

// New checks c and returns its Guard. It contacts nobody, so the issuer may start later.
func New(c Config) (*Guard, error) {
	if !oauth.IsSecure(c.Issuer) || c.JWKSURL != "" && !oauth.IsSecure(c.JWKSURL) {
		return nil, errors.New("guard: Issuer, and JWKSURL if it is set, must be https URLs, or http on loopback")
	}
	if strings.ContainsAny(c.Issuer, "?#") {
		return nil, errors.New("guard: Issuer must have no query or fragment")
	}
	if c.DPoPNonceKey != nil && len(c.DPoPNonceKey) < 32 {
		return nil, errors.New("guard: DPoPNonceKey must be nil, or at least 32 random bytes")
	}
	if slices.ContainsFunc(c.DefaultScopes, policy.IsExclusion) {
		return nil, errors.New("guard: DefaultScopes cannot exclude with !; list the scopes to ask for")
	}
	server := &policy.Server{Resource: c.Resource, RequireDPoP: c.RequireDPoP, DefaultScopes: slices.Clone(c.DefaultScopes)}
	server.TrustsDigests = true // Tools is optional, and need not be complete
	if c.DefaultScopes == nil {
		server.DefaultScopes = policy.DefaultScopes
	}
	if c.Tools != nil {
		tools := make([]policy.Tool, len(c.Tools))
		for i, t := range c.Tools {
			tools[i] = policy.Tool{Name: t.Name, ReadOnly: t.ReadOnly}
		}
		server.Catalog = policy.NewCatalog(tools)
	}
	issuer := verifier.Config{Issuer: c.Issuer, Resource: c.Resource, JWKSURL: c.JWKSURL, Client: c.HTTPClient}
	m := oauth.ResourceMetadata{
		ValidationMethods: []string{"jwt"}, TokenFormats: []string{oauth.FormatJWT},
		JWKSURI: c.JWKSURL, SecurityContact: c.SecurityContact, ThreatModelURI: c.ThreatModelURI,
	}
	if i := c.Introspection; i != nil {
		if err := i.apply(&issuer); err != nil {
			return nil, fmt.Errorf("guard: Introspection: %w", err)
		}
		m.ValidationMethods, m.TokenFormats, m.IntrospectionEndpoint = []string{"introspection"}, []string{oauth.FormatJWT, oauth.FormatOpaque}, i.Endpoint
	}
	if u, err := oauth.ParseResource(c.Resource); err == nil && c.Verification != "" {
		m.DomainVerificationURI = oauth.Origin(u) + oauth.VerificationPath
	}
	g := &Guard{
		verifier: verifier.New(issuer), proof: c.Verification,
		origins: slices.Clone(c.Origins), log: cmp.Or(c.Logger, slog.Default()), outages: rate.Sometimes{Interval: 10 * time.Second},
	}
	var err error
	g.gate, err = resource.New(resource.Config{Server: server, Issuer: c.Issuer, Metadata: m, Proofs: dpop.Checker{NonceKey: slices.Clone(c.DPoPNonceKey)}})
	if err != nil {
		return nil, fmt.Errorf("guard: %w", err)
	}
	return g, nil
}

// Protect passes to next only MCP requests that a valid token covers. It answers
// requests under /.well-known/ itself, so mount it at the root, or at both places.
func (g *Guard) Protect(next http.Handler) http.Handler {
	next = withTokenInfo(next)
	var protected http.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := g.serve(w, r, next); err != nil {
			g.refuse(w, r, err)
		}
	})
	if len(g.origins) > 0 {
		protected = httpx.CORS{Origins: g.origins}.Wrap(protected)
	}
	wellKnown := httpx.CORS{Origins: []string{"*"}}.Wrap(http.HandlerFunc(g.wellKnown))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/.well-known/") {
			wellKnown.ServeHTTP(w, r)
		} else {
			protected.ServeHTTP(w, r)
		}
	})
}

func (g *Guard) wellKnown(w http.ResponseWriter, r *http.Request) {
	if g.gate.IsMetadata(r.URL.Path) {
		g.gate.ServeMetadata(w, r)
	} else if r.URL.Path == oauth.VerificationPath && g.proof != "" {
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		_, _ = io.WriteString(w, g.proof+"\n") // fails only when the caller has gone
	} else {
		http.NotFound(w, r)
	}
}

func (g *Guard) serve(w http.ResponseWriter, r *http.Request, next http.Handler) error {
	if origin := r.Header.Get("Origin"); origin != "" && len(g.origins) > 0 && !(httpx.CORS{Origins: g.origins}).Allows(origin) {
		return oauth.Errorf(oauth.AccessDenied, "the origin %s is not allowed", origin).WithStatus(http.StatusForbidden)
	}
	token, err := resource.AccessToken(r)
	if err != nil {
		return err
	}
	caller, err := g.verifier.Verify(r.Context(), token)
	if err != nil {
		return err
	}
	proof, err := g.gate.Possession(w, r, token, caller)
	if proof != nil {
		err = g.seen.Spend(proof)
	}
	if err != nil {
		return err
	}
	body, err := resource.ReadBody(w, r)
	if err != nil {
		return err
	}
	call, denial := resource.ReadCall(r, body)
	if denial == nil {
		denial = g.gate.Decide(caller, call, mcpwire.IsModern(r.Header))
	}
	if denial != nil {
		g.gate.Deny(w, r, caller, call, denial)
		return nil
	}
	r = r.Clone(resource.WithCaller(r.Context(), caller))
	r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	if r.Method == http.MethodPost {
		r.Header.Set("Content-Type", "application/json")
	}
	if proof != nil { // the SDK knows no other scheme
		r.Header.Set("Authorization", "Bearer "+token)
	}
	next.ServeHTTP(w, r)
	return nil
}

func (g *Guard) refuse(w http.ResponseWriter, r *http.Request, err error) {
	if resource.IsOutage(err) && !errors.Is(err, context.Canceled) {
		g.outages.Do(func() { g.log.ErrorContext(r.Context(), "guard cannot check tokens", "error", err) })
	}
	g.gate.Refuse(w, r, err)
}
