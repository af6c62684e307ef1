package grants

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

// A personal token says nothing itself. Its claims are made from its row, and from there on it is checked as any token.

// readPersonalToken is verifySignature for a personal token.
func (c *Checker) readPersonalToken(ctx context.Context, token string) (*verifiedToken, error) {
	grant, err := c.store.PersonalToken(ctx, oauth.Hash(token))
	if errors.Is(err, store.ErrNotFound) {
		return nil, invalid("this personal token has expired or been revoked; make a new one")
	}
	if err != nil {
		return nil, err
	}
	// No key has signed the token, but one signs the assertion that the gateway keeps for its caller.
	public, err := c.ring.Public(ctx)
	if err != nil {
		return nil, err
	}
	return &verifiedToken{keys: public, claims: c.personalClaims(grant)}, nil
}

func (c *Checker) personalClaims(grant *store.Grant) *accesstoken.Claims {
	subject := grant.UserID
	if subject == "" {
		subject = MachinePrefix + grant.ClientID
	}
	return &accesstoken.Claims{
		Claims: jwt.Claims{
			Issuer:   c.issuer,
			Subject:  subject,
			Audience: policy.Resources(grant.Access),
			ID:       grant.ID,
			IssuedAt: jwt.NewNumericDate(grant.CreatedAt),
			Expiry:   jwt.NewNumericDate(PersonalTokenEnd(c.servers.Config(), grant)),
		},
		Type:     accesstoken.Type,
		ClientID: grant.ClientID,
		Scope:    c.servers.All().FormatCompactScope(grant.Access),
		GrantID:  grant.ID,
	}
}

// PersonalTokenEnd returns when a personal token ends under cfg. A lowered max_ttl shortens those that users made.
func PersonalTokenEnd(cfg *config.Config, grant *store.Grant) time.Time {
	latest := grant.CreatedAt.Add(cfg.PersonalTokens.MaxTTL)
	if !grant.Personal.ByOperator && latest.Before(grant.ExpiresAt) {
		return latest
	}
	return grant.ExpiresAt
}

// checkPersonalToken refuses a personal token that could not be made for server any more.
// Nothing is deleted, so the token works again if the right comes back.
func (c *Checker) checkPersonalToken(active *Active, server *policy.Server) error {
	if server == nil {
		return invalid("its server is gone")
	}
	cfg := c.servers.Config()
	if !time.Now().Before(PersonalTokenEnd(cfg, active.Grant)) {
		return resource.ErrExpired
	}
	err := WhyUnusable(cfg, server, active.Grant.Personal, active.Who())
	if err == nil && active.User == nil {
		err = c.checkMachine(active, server)
	}
	if err != nil {
		return active.explain(invalid("this personal token may no longer use this server"), err.Error())
	}
	return nil
}

// WhyUnusable returns nil if the settings let who use such a personal token on server, and otherwise the reason.
func WhyUnusable(cfg *config.Config, server *policy.Server, token *store.PersonalToken, who policy.Who) error {
	if server.RequireDPoP {
		return errors.New("the server has require_dpop, and a personal token is bound to no key")
	}
	if token.ByOperator {
		return nil
	}
	return cfg.CheckPersonalToken(who, server)
}

func (c *Checker) checkMachine(active *Active, server *policy.Server) error {
	if !ActsForItself(active.Client, c.servers.Config().Workloads) {
		return errors.New("the client may no longer act for itself")
	}
	if !c.servers.ClientMayUse(active.Client, server, active.Grant.ByDefault) {
		return errors.New("the server is not among the client's resources")
	}
	return nil
}

// ActsForItself reports whether client is a machine client: it has the grant type
// client_credentials, or a platform's JWT can stand for it.
func ActsForItself(client *store.Client, workloads map[string]config.Workload) bool {
	for _, workload := range workloads {
		if workload.Client == client.ID && slices.Contains(client.GrantTypes, oauth.GrantJWTBearer) {
			return true
		}
	}
	return slices.Contains(client.GrantTypes, oauth.GrantClientCredentials)
}

// noteUse records the use of a personal token. Other grants are noted when they refresh.
func (c *Checker) noteUse(ctx context.Context, active *Active) {
	if active.Grant.Personal != nil && c.NoteUse != nil {
		c.NoteUse(ctx, active.ID, time.Now().UTC())
	}
}
