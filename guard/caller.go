package guard

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/modelcontextprotocol/go-sdk/auth"

	"github.com/usher-mcp/usher/internal/resource"
)

// Caller is who stands behind a verified token.
type Caller struct {
	Subject  string // stable and unique at the issuer; also the UserID of the SDK's TokenInfo
	User     string // a name to show; empty if the issuer gives none
	Email    string // only ever a verified address
	Groups   []string
	ClientID string
	Scopes   []string
	Machine  bool // a program acts for itself, not for a person
	Expires  time.Time
}

const callerKey = "usher/guard.Caller"

// CallerOf returns the caller in a tool handler's req.Extra.TokenInfo, or nil.
func CallerOf(info *auth.TokenInfo) *Caller {
	if info == nil {
		return nil
	}
	c, _ := info.Extra[callerKey].(*Caller)
	return c
}

// CallerFrom returns the caller of an HTTP request that has passed Protect, or nil.
// In a tool handler use CallerOf: there the context can be that of an earlier request.
func CallerFrom(ctx context.Context) *Caller { return CallerOf(auth.TokenInfoFromContext(ctx)) }

// withTokenInfo goes through the SDK's middleware, which alone can set its TokenInfo.
func withTokenInfo(next http.Handler) http.Handler {
	verified := func(ctx context.Context, _ string, _ *http.Request) (*auth.TokenInfo, error) {
		c := resource.CallerFrom(ctx)
		caller := &Caller{
			Subject:  c.Subject,
			User:     c.Name,
			Email:    c.Email,
			Groups:   slices.Clone(c.Groups),
			ClientID: c.ClientID,
			Scopes:   slices.Clone(c.Scopes),
			Machine:  c.Machine != "",
			Expires:  c.Expires,
		}
		return &auth.TokenInfo{
			UserID:     c.Subject,
			Scopes:     caller.Scopes,
			Expiration: c.Expires,
			Extra:      map[string]any{callerKey: caller},
		}, nil
	}
	// The token was valid when the request began, but it may have expired while the body arrived.
	return auth.RequireBearerToken(verified, &auth.RequireBearerTokenOptions{ClockSkew: time.Minute})(next)
}
