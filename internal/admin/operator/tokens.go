package operator

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// maxTokenName is the most characters that a personal token's name has.
const maxTokenName = 80

// TokenRequest describes a personal token that is to be made. It has either a User or a Client.
type TokenRequest struct {
	User   *store.User
	Client *store.Client // a machine client
	Server *policy.Server
	Scopes []string
	Name   string
	TTL    time.Duration

	ByOperator   bool
	Forwards     []string             // see store.Authorization
	Members      []store.MemberChoice // likewise
	ReadOnly     bool                 // likewise
	AwaitsServer bool                 // Usher has not run with the server yet, so its URL may still change
}

// Who returns the token's holder as rules see it.
func (r TokenRequest) Who() policy.Who {
	if r.User == nil {
		return policy.Who{Machine: r.Client.ID}
	}
	return r.User.Who()
}

// NewToken is a personal token that was just made.
type NewToken struct {
	Token string `json:"token"`
	Grant
}

// AddPersonalToken makes a personal token, if cfg allows it. The caller has chosen the scopes.
func (s *Service) AddPersonalToken(ctx context.Context, cfg *config.Config, r TokenRequest) (NewToken, error) {
	if err := checkTokenName(r.Name); err != nil {
		return NewToken{}, err
	}
	if err := checkTokenTTL(cfg.PersonalTokens, r.TTL); err != nil {
		return NewToken{}, err
	}
	grant := r.grant()
	if err := grants.WhyUnusable(cfg, r.Server, grant.Personal, r.Who()); err != nil {
		return NewToken{}, inputErrorf("no personal token can be used on %s: %v", r.Server.Name, err)
	}
	awaited := ""
	if r.AwaitsServer {
		awaited = r.Server.Name
	}
	token := oauth.NewPersonalToken()
	err := s.Store.AddPersonalToken(ctx, grant, oauth.Hash(token), awaited)
	if errors.Is(err, store.ErrTooManyTokens) {
		return NewToken{}, inputErrorf("you have %d personal tokens; revoke one first", store.MaxPersonalTokens)
	}
	if err != nil {
		return NewToken{}, err
	}

	report := grantOf(grant, r.User, r.Client)
	s.Audit.Record(ctx, audit.Event{
		Type:   audit.TokenIssued,
		User:   report.Holder(),
		Client: grant.ClientID,
		Server: r.Server.Resource,
		Grant:  grant.ID,
		Detail: fmt.Sprintf("personal token %q until %s: %.300s",
			r.Name, grant.ExpiresAt.Format(time.RFC3339), strings.Join(r.Scopes, " ")),
	})
	return NewToken{Token: token, Grant: report}, nil
}

func (r TokenRequest) grant() *store.Grant {
	now := time.Now().UTC().Truncate(time.Second)
	grant := &store.Grant{
		ID:        oauth.NewID(),
		CreatedAt: now,
		ExpiresAt: now.Add(r.TTL),
		Personal:  &store.PersonalToken{Name: r.Name, ByOperator: r.ByOperator},
	}
	grant.Access = []policy.Access{{Resource: r.Server.Resource, Scopes: r.Scopes}}
	grant.Forwards = r.Forwards
	grant.Members = r.Members
	grant.ReadOnly = r.ReadOnly
	grant.App = store.PersonalClientPrefix + grant.ID // so that each token is an owner of its own, a machine's too
	if r.User != nil {
		grant.UserID = r.User.ID
	} else {
		grant.ClientID = r.Client.ID
		grant.ByDefault = len(r.Client.Resources) == 0
	}
	return grant
}

// checkTokenName never repeats the name, which may be a secret in the wrong field.
func checkTokenName(name string) error {
	switch {
	case name == "":
		return inputErrorf("give the token a name")
	case oauth.HasPersonalToken(name):
		return inputErrorf("the name holds a personal token; a name is shown in lists and logs")
	case utf8.RuneCountInString(name) > maxTokenName:
		return inputErrorf("a token's name has at most %d characters", maxTokenName)
	case name != oauth.DisplayName(name):
		return inputErrorf("a token's name has only visible characters, with single spaces between its words")
	}
	return nil
}

func checkTokenTTL(settings config.PersonalTokens, ttl time.Duration) error {
	switch {
	case ttl < time.Second:
		return inputErrorf("a token must last at least 1s")
	case ttl > settings.MaxTTL:
		return hintedf("personal_tokens.max_ttl sets that", "a token may last at most %s", settings.DescribeTTL(ttl))
	}
	return nil
}
