package issue

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/authserver/refusal"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/limit"
)

// Issuer makes tokens.
type Issuer struct {
	URL      string // the iss of every token
	Resolver *Resolver
	Store    *store.Store
	Keys     *keys.Ring
	Grants   *grants.Checker
	Accounts *identity.Accounts
	Limit    *limit.Limiter // on the tokens of each user or machine client; may be nil
	Refusals refusal.Recorder
	Audit    audit.Sink
	// AuditDurably audits an event, or fails if the event cannot be stored now.
	AuditDurably func(context.Context, audit.Event) error
}

// Tokens returns the settings of tokens that are in force.
func (i *Issuer) Tokens() config.Tokens { return i.Resolver.Servers.Config().Tokens }

// Draft describes an access token that has yet to be made.
type Draft struct {
	Active         *grants.Active
	Access         []policy.Access
	IdentityScopes []string           // the scopes of OpenID Connect
	Actor          *accesstoken.Actor // nil unless a client acts for the subject
	NotAfter       time.Time          // zero leaves the expiry to the client's lifetime
}

// Prepared is a token response that is ready, but must not be sent before what it rests on is durable.
type Prepared struct {
	Response *oauth.TokenResponse
	User     *store.User // nil if the client acts for itself
	Event    audit.Event // what Deliver audits
	// Stored is set by a caller that has written the token's grant. Otherwise the event is the token's only trace.
	Stored bool
}

// Mint makes the access token that draft describes, for req's client. It applies the rate limit and binds the token
// to req's DPoP key. The caller must have checked that draft's access is allowed.
func (i *Issuer) Mint(ctx context.Context, req *Request, draft Draft) (*Prepared, error) {
	subject, subjectName := draft.Active.Subject()
	if err := i.Limit.Take(ctx, subject); err != nil {
		return nil, err
	}
	now := time.Now().Truncate(time.Second)
	audience := i.Resolver.Servers.All().InAccess(draft.Access)
	bound, err := i.bindToken(ctx, req, audience)
	if err != nil {
		return nil, err
	}
	expiry := now.Add(Lifetimes(i.Tokens(), req.Client).Access)
	if !draft.NotAfter.IsZero() && draft.NotAfter.Before(expiry) {
		expiry = draft.NotAfter
	}
	if audience.NeedsPacking(draft.Access) {
		// Only tools that a server has listed can be packed, and just after a start none is listed yet.
		i.Resolver.AwaitTools(ctx, audience.Resources())
	}
	claims := &accesstoken.Claims{
		Claims: jwt.Claims{
			Issuer:   i.URL,
			Subject:  subject,
			Audience: audience.Resources(),
			ID:       oauth.NewID(),
			IssuedAt: jwt.NewNumericDate(now),
			Expiry:   jwt.NewNumericDate(expiry),
		},
		Type:           accesstoken.Type,
		ClientID:       req.Client.ID,
		Scope:          audience.FormatCompactScope(draft.Access),
		GrantID:        draft.Active.ID,
		Actor:          draft.Actor,
		Bound:          bound,
		IdentityScopes: strings.Join(draft.IdentityScopes, " "),
	}
	user := draft.Active.User
	if user != nil && slices.ContainsFunc(audience, isSelfGuarded) {
		// A server that guards itself has no other way to learn who calls.
		DescribeUser(claims, user)
	}
	response := &oauth.TokenResponse{
		TokenType: bound.TokenType(),
		ExpiresIn: int64(expiry.Sub(now).Seconds()),
		Scope:     strings.TrimSpace(claims.IdentityScopes + " " + audience.FormatScope(draft.Access)),
	}
	response.AccessToken, err = i.encode(ctx, claims, audience)
	if err != nil {
		return nil, err
	}
	event := audit.Event{
		Type:   audit.TokenIssued,
		User:   subjectName,
		Client: req.Client.ID,
		Server: JoinResources(draft.Access),
		Grant:  draft.Active.ID,
		Detail: oauth.GrantName(req.Form.Get("grant_type")),
	}
	return &Prepared{Response: response, User: user, Event: event}, nil
}

// encode returns claims as an opaque token if any server of the audience asks for that, and otherwise as a JWT.
func (i *Issuer) encode(ctx context.Context, claims *accesstoken.Claims, audience policy.Servers) (string, error) {
	if slices.ContainsFunc(audience, func(server *policy.Server) bool { return server.Opaque }) {
		return i.Keys.Seal(ctx, claims)
	}
	return i.Keys.Sign(ctx, accesstoken.Typ, claims)
}

// Deliver audits a prepared token and returns its response, with refreshToken unless that is empty.
// If no grant was stored for the token, Deliver fails unless the audit event can be stored.
func (i *Issuer) Deliver(ctx context.Context, prepared *Prepared, refreshToken string) (*oauth.TokenResponse, error) {
	prepared.Response.RefreshToken = refreshToken
	if prepared.Stored {
		i.Audit.Record(ctx, prepared.Event)
		return prepared.Response, nil
	}
	if err := i.AuditDurably(ctx, prepared.Event); err != nil {
		return nil, err
	}
	return prepared.Response, nil
}

// Refuse audits that what req presents is no good, and returns an invalid_grant with that reason.
// Past the limit on failures it may return a 429 instead.
func (i *Issuer) Refuse(ctx context.Context, req *Request, eventType, reason string) error {
	return i.Refusals.RefuseGrant(ctx, req.Client.ID, req.Credential(), eventType, reason)
}

// RefuseUser is Refuse with an auth_failure, for which more is known than the client is told.
func (i *Issuer) RefuseUser(ctx context.Context, req *Request, told string, known audit.Refused) error {
	event := audit.Event{Type: audit.AuthFailure, Client: req.Client.ID, Detail: told}.With(known)
	refusal := oauth.Errorf(oauth.InvalidGrant, "%s", told)
	return i.Refusals.RefuseCredential(ctx, req.Client.ID, req.Credential(), event, refusal)
}

// DescribeUser adds the user's name, email address and groups to the claims of an access token.
func DescribeUser(claims *accesstoken.Claims, user *store.User) {
	claims.Name = user.Name
	claims.Email = user.Email
	claims.EmailVerified = user.Email != "" // The store holds only verified addresses.
	claims.Groups = user.Groups
}

// JoinResources lists the servers of access as audit events and pages name them.
func JoinResources(access []policy.Access) string {
	return strings.Join(policy.Resources(access), " ")
}
