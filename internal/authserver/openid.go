package authserver

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/oauth/jwks"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	// idAlgorithm is the one that every relying party must know (OpenID Connect Core §15.1).
	idAlgorithm = "RS256"
	idType      = "id"
	maxNonce    = 1024
)

// identityIn returns those of among that scope names. They count only together with openid.
func identityIn(scope string, among []string) []string {
	if !strings.Contains(scope, policy.OpenID) {
		return nil
	}
	names := strings.Fields(scope)
	if named := policy.Filter(among, func(name string) bool { return slices.Contains(names, name) }); slices.Contains(named, policy.OpenID) {
		return named
	}
	return nil
}

// prompts is what a request demands of sign-in and consent (OpenID Connect Core §3.1.2.1).
type prompts struct {
	Nonce       string `json:"nonce,omitempty"`
	Silent      bool   `json:"silent,omitempty"`       // no page may be shown
	Ask         bool   `json:"ask,omitempty"`          // an earlier consent does not count
	SignedAfter int64  `json:"signed_after,omitempty"` // in Unix milliseconds
	Subject     string `json:"subject,omitempty"`      // only this user may answer
	Began       int64  `json:"began,omitempty"`        // in Unix milliseconds; set with Subject
}

func readPrompts(params url.Values) (p prompts, err error) {
	for _, name := range []string{"request", "request_uri"} {
		if params.Get(name) != "" {
			return p, oauth.Errorf(name+"_not_supported", "send the parameters themselves, not %s", name)
		}
	}
	words := strings.Fields(params.Get("prompt"))
	p = prompts{Nonce: params.Get("nonce"), Silent: slices.Contains(words, "none"), Ask: slices.Contains(words, "consent")}
	if p.Silent && len(words) > 1 {
		return p, oauth.Errorf(oauth.InvalidRequest, "prompt=none cannot be combined with another value")
	}
	if len(p.Nonce) > maxNonce || !utf8.ValidString(p.Nonce) {
		return p, oauth.Errorf(oauth.InvalidRequest, "nonce must be text of at most %d bytes", maxNonce)
	}
	if raw := params.Get("max_age"); raw != "" {
		seconds, err := strconv.ParseUint(raw, 10, 63)
		if err != nil {
			return p, oauth.Errorf(oauth.InvalidRequest, "max_age must be a whole number of seconds")
		}
		p.SignedAfter = time.Now().Add(-time.Duration(min(seconds, 1e9)) * time.Second).UnixMilli()
	}
	if slices.Contains(words, "login") || slices.Contains(words, "select_account") {
		p.SignedAfter = time.Now().UnixMilli()
	}
	return p, nil
}

// metBy reports whether person, who may be nil, need not sign in.
func (p prompts) metBy(person *session.User) bool {
	return person != nil && person.Since.UnixMilli() >= p.SignedAfter && (p.Subject == "" || p.Subject == person.ID)
}

// signedInAsAnother reports whether person, who may be nil, has signed in for this request and is not whom it names.
func (p prompts) signedInAsAnother(person *session.User) bool {
	return person != nil && p.Subject != "" && p.Subject != person.ID && person.Since.UnixMilli() >= p.Began
}

// readHint makes p demand the user whom an id_token_hint names. The hint must be an ID token
// of this issuer's, but may have expired (OpenID Connect Core §3.1.2.2).
func (s *Server) readHint(ctx context.Context, p *prompts, hint string) error {
	if hint == "" {
		return nil
	}
	public, err := s.Keys.Public(ctx)
	if err != nil {
		return err
	}
	var claims struct {
		Type    string `json:"type"`
		Issuer  string `json:"iss"`
		Subject string `json:"sub"`
	}
	token, err := accesstoken.ParseJWT(hint)
	if err == nil {
		err = jwks.Verifier{}.Verify(ctx, public.Key(token.Headers[0].KeyID), token, &claims)
	}
	if err != nil || claims.Type != idType || claims.Issuer != s.Config.URL || claims.Subject == "" {
		return oauth.Errorf(oauth.InvalidRequest, "id_token_hint is no ID token of this server's, or its key has gone")
	}
	p.Subject, p.Began = claims.Subject, time.Now().UnixMilli()
	return nil
}

// profile is the claims about a user (OpenID Connect Core §5.1).
type profile struct {
	Subject       string   `json:"sub"`
	Name          string   `json:"name,omitempty"`
	User          string   `json:"preferred_username,omitempty"`
	Email         string   `json:"email,omitempty"`
	EmailVerified bool     `json:"email_verified,omitempty"`
	Groups        []string `json:"groups,omitempty"`
}

func profileOf(u *store.User, scopes []string) profile {
	p := profile{Subject: u.ID}
	if slices.Contains(scopes, "profile") {
		p.Name, p.User = u.FullName, u.Name
	}
	if slices.Contains(scopes, "email") {
		p.Email, p.EmailVerified = u.Email, u.Email != ""
	}
	if slices.Contains(scopes, "groups") {
		p.Groups = u.Groups
	}
	return p
}

// idToken has neither the typ nor the type of an access token, so that no guard takes it for one.
func (s *Server) idToken(ctx context.Context, client *store.Client, user *store.User, code *store.Code) (string, error) {
	if err := s.Keys.Ensure(ctx, idAlgorithm); err != nil {
		return "", err
	}
	now := time.Now()
	return s.Keys.SignWith(ctx, idAlgorithm, "JWT", struct {
		profile
		Type     string `json:"type"`
		Issuer   string `json:"iss"`
		Audience string `json:"aud"`
		IssuedAt int64  `json:"iat"`
		Expires  int64  `json:"exp"`
		SignedIn int64  `json:"auth_time"`
		Nonce    string `json:"nonce,omitempty"`
	}{profileOf(user, code.Identity), idType, s.Config.URL, client.ID, now.Unix(), now.Add(s.lifetimes(client).Access).Unix(), code.SignedIn.Unix(), code.Nonce})
}

// openIDMetadata is OpenID Connect Discovery §3.
func (s *Server) openIDMetadata(w http.ResponseWriter, r *http.Request) error {
	// An RSA key is slow to make, so that waits until a relying party is about to read the key set.
	if err := s.Keys.Ensure(r.Context(), idAlgorithm); err != nil {
		return err
	}
	m := s.describeSelf()
	m.Scopes = append(m.Scopes, policy.IdentityScopes...)
	return publish(w, struct {
		oauth.ServerMetadata
		Userinfo     string   `json:"userinfo_endpoint"`
		SubjectTypes []string `json:"subject_types_supported"`
		Algorithms   []string `json:"id_token_signing_alg_values_supported"`
		Claims       []string `json:"claims_supported"`
		Prompts      []string `json:"prompt_values_supported"`
		RequestURI   bool     `json:"request_uri_parameter_supported"` // absent means true
	}{
		m, s.Config.URL + userinfoPath, []string{"public"}, []string{idAlgorithm},
		strings.Fields("sub iss aud iat exp auth_time nonce name preferred_username email email_verified groups"),
		strings.Fields("none login consent select_account"), false,
	})
}
