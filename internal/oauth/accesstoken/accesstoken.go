// Package accesstoken reads JWT access tokens (RFC 9068). Call Parse, then Verify, then Check.
package accesstoken

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

// What marks a JWT as an access token: its typ header, and its type claim.
const (
	Typ  = "at+jwt"
	Type = "access"
)

// Algorithms lists the signature algorithms that Usher verifies. None is symmetric.
var Algorithms = []jose.SignatureAlgorithm{
	jose.ES256, jose.ES384, jose.ES512,
	jose.RS256, jose.RS384, jose.RS512,
	jose.PS256, jose.PS384, jose.PS512,
	jose.EdDSA,
}

// Claims is the payload of an access token.
type Claims struct {
	jwt.Claims
	Type     string       `json:"type,omitempty"`
	ClientID string       `json:"client_id,omitempty"`
	Scope    string       `json:"scope,omitempty"`
	GrantID  string       `json:"grant_id,omitempty"`
	Actor    *Actor       `json:"act,omitempty"`
	Bound    Confirmation `json:"cnf,omitzero"`

	// IdentityScopes holds the scopes for userinfo. They are kept out of Scope, all of which is for the audience.
	IdentityScopes string `json:"userinfo_scope,omitempty"`

	Name          string   `json:"preferred_username,omitempty"`
	Email         string   `json:"email,omitempty"`
	EmailVerified bool     `json:"email_verified,omitempty"`
	Groups        []string `json:"groups,omitempty"`
}

// Confirmation names the key that a token is bound to (RFC 9449 §6).
type Confirmation struct {
	Key string `json:"jkt"`
}

// TokenType returns the scheme with which the token is presented.
func (c Confirmation) TokenType() string {
	if c.Key != "" {
		return "DPoP"
	}
	return "Bearer"
}

// Actor is who acts for a token's subject, and who did before (RFC 8693 §4.1).
type Actor struct {
	Subject string `json:"sub"`
	Actor   *Actor `json:"act,omitempty"`
}

// Unverified is a token whose signature has not been checked.
type Unverified struct{ jwt *jwt.JSONWebToken }

// Parse checks a token's form, algorithm and typ.
func Parse(token string) (Unverified, error) {
	parsed, err := ParseJWT(token)
	if err != nil {
		return Unverified{}, errors.New("it is not a JWT with an accepted algorithm")
	}
	if TypOf(parsed) != Typ {
		return Unverified{}, errors.New("its typ is not " + Typ)
	}
	return Unverified{parsed}, nil
}

// TypOf returns a JWT's typ in lower case, without application/ (RFC 7515 §4.1.9).
func TypOf(token *jwt.JSONWebToken) string {
	typ, _ := token.Headers[0].ExtraHeaders[jose.HeaderType].(string)
	return strings.TrimPrefix(strings.ToLower(typ), "application/")
}

// KeyID names the key that the token claims to be signed with.
func (u Unverified) KeyID() string { return u.jwt.Headers[0].KeyID }

// Verify checks the signature against keys, and returns the claims.
func (u Unverified) Verify(keys *jose.JSONWebKeySet) (*Claims, error) {
	for _, k := range keys.Key(u.KeyID()) {
		if k.Algorithm != u.jwt.Headers[0].Algorithm {
			continue
		}
		claims := new(Claims)
		if err := u.jwt.Claims(k.Key, claims); err == nil {
			return claims, nil
		}
	}
	return nil, errors.New("its signature does not verify")
}

// Check says why the token is not valid at the time now, or returns nil.
func (c *Claims) Check(issuer string, now time.Time) error {
	switch {
	case c.Type != Type:
		return errors.New("it is not an access token")
	case c.Issuer != issuer:
		return errors.New("it is from another issuer")
	case c.Subject == "":
		return errors.New("it has no subject")
	case c.Expiry == nil || !now.Before(c.Expiry.Time()):
		return errors.New("it has expired")
	case c.NotBefore != nil && now.Before(c.NotBefore.Time()):
		return errors.New("it is not valid yet")
	}
	return nil
}

// For reports whether resource is one of the token's audiences.
func (c *Claims) For(resource string) bool { return slices.Contains(c.Audience, resource) }

// AlgorithmNames returns Algorithms as metadata lists them.
func AlgorithmNames() (names []string) {
	for _, a := range Algorithms {
		names = append(names, string(a))
	}
	return names
}
