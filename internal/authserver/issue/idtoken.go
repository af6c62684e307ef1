package issue

import (
	"context"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/store"
)

const (
	// IDTokenAlgorithm signs ID tokens. It is the one that every relying party must know (OpenID Connect Core §15.1).
	IDTokenAlgorithm = "RS256"
	// IDTokenType is the type claim of an ID token.
	IDTokenType = "id"
)

// Profile is the claims about a user (OpenID Connect Core §5.1).
type Profile struct {
	Subject       string   `json:"sub"`
	Name          string   `json:"name,omitempty"`
	User          string   `json:"preferred_username,omitempty"`
	Email         string   `json:"email,omitempty"`
	EmailVerified bool     `json:"email_verified,omitempty"`
	Groups        []string `json:"groups,omitempty"`
}

// ProfileOf returns what the identity scopes let a client learn about user.
func ProfileOf(user *store.User, scopes []string) Profile {
	profile := Profile{Subject: user.ID}
	if slices.Contains(scopes, "profile") {
		profile.Name = user.FullName
		profile.User = user.Name
	}
	if slices.Contains(scopes, "email") {
		profile.Email = user.Email
		profile.EmailVerified = user.Email != ""
	}
	if slices.Contains(scopes, "groups") {
		profile.Groups = user.Groups
	}
	return profile
}

// idTokenClaims is the payload of an ID token (OpenID Connect Core §2).
type idTokenClaims struct {
	Profile
	Type     string `json:"type"`
	Issuer   string `json:"iss"`
	Audience string `json:"aud"`
	IssuedAt int64  `json:"iat"`
	Expires  int64  `json:"exp"`
	SignedIn int64  `json:"auth_time"`
	Nonce    string `json:"nonce,omitempty"`
}

// IDToken makes the ID token for the consent that code records. The token has neither the typ header nor the type
// claim of an access token, so that no protected resource takes it for one.
func (i *Issuer) IDToken(
	ctx context.Context, client *store.Client, user *store.User, code *store.Code,
) (string, error) {
	if err := i.Keys.EnsureIDTokenKey(ctx, IDTokenAlgorithm); err != nil {
		return "", err
	}
	now := time.Now()
	return i.Keys.SignIDToken(ctx, IDTokenAlgorithm, "JWT", idTokenClaims{
		Profile:  ProfileOf(user, code.IdentityScopes),
		Type:     IDTokenType,
		Issuer:   i.URL,
		Audience: client.ID,
		IssuedAt: now.Unix(),
		Expires:  now.Add(Lifetimes(i.Tokens(), client).Access).Unix(),
		SignedIn: code.SignedIn.Unix(),
		Nonce:    code.Nonce,
	})
}
