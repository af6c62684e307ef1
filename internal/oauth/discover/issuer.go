package discover

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
)

// tenantPlaceholder stands for the user's tenant in the issuer of Entra's endpoints for all tenants.
const tenantPlaceholder = "{tenantid}"

// Issuer is an authorization server as a client has found it.
type Issuer struct {
	*oauth.ServerMetadata
	// Guessed says that there is no metadata, and that the endpoints are the default ones of revision 2025-03-26.
	Guessed bool
	// Renamed says that the metadata of the listed issuer named another, and that the user's choice settled it.
	Renamed bool
	// Template is what the metadata had as its issuer, if that has a placeholder for the tenant.
	Template string
}

// Sent reports whether iss, from an authorization response, is this issuer's (RFC 9207 §2.4).
func (i Issuer) Sent(iss string) bool { return iss == i.Issuer || fitsTemplate(i.Template, iss) }

// issuerMismatch is the refusal of metadata that names another issuer than the one whose address it has.
type issuerMismatch struct {
	address, issuer string
	found           *oauth.ServerMetadata
}

func (e *issuerMismatch) Error() string {
	return fmt.Sprintf("issuer mismatch: the metadata at %s names the issuer %q, not %q",
		e.address, e.found.Issuer, e.issuer)
}

// FindIssuer is Server for the issuer that a resource lists. Where that one's metadata names another issuer, as
// Entra's does for a tenant's domain or for all tenants, it goes on only if the user has chosen the issuer.
// Whatever it returns was read at the well-known address of the issuer that it names, so a server cannot pass its
// own endpoints off as the chosen issuer's.
func (t Target) FindIssuer(ctx context.Context, c *http.Client, listed, chosen string) (Issuer, error) {
	m, err := Server(ctx, c, listed)
	if err != nil {
		return t.settleMismatch(ctx, c, err, chosen)
	}
	return Issuer{ServerMetadata: m}, nil
}

// OwnIssuer is Legacy, with the choice that FindIssuer gives. Many such servers pass on another issuer's metadata.
func (t Target) OwnIssuer(ctx context.Context, c *http.Client, chosen string) (Issuer, error) {
	m, guessed, err := t.Legacy(ctx, c)
	if err != nil {
		return t.settleMismatch(ctx, c, err, chosen)
	}
	return Issuer{ServerMetadata: m, Guessed: guessed}, nil
}

// settleMismatch returns the chosen issuer if err is a mismatch that the choice settles, and otherwise err.
func (t Target) settleMismatch(ctx context.Context, c *http.Client, err error, chosen string) (Issuer, error) {
	mismatch, ok := errors.AsType[*issuerMismatch](err)
	if !ok {
		return Issuer{}, err
	}
	listed := mismatch.issuer
	named := mismatch.found.Issuer
	switch {
	case chosen == listed && fitsTemplate(named, listed):
		mismatch.found.Issuer = listed
		return Issuer{ServerMetadata: mismatch.found, Renamed: true, Template: named}, nil
	case chosen != "" && (SameIssuer(chosen, named) || fitsTemplate(named, chosen)):
		m, err := Server(ctx, c, chosen)
		return Issuer{ServerMetadata: m, Renamed: true}, err
	case fitsTemplate(named, listed):
		return Issuer{}, fmt.Errorf("%w. The first stands for any tenant. "+
			"To sign in at yours, give the second with %s", err, t.Names().Issuer)
	case strings.Contains(named, tenantPlaceholder):
		return Issuer{}, fmt.Errorf("%w. Give the first with %s, and your tenant's id in place of %s",
			err, t.Names().Issuer, tenantPlaceholder)
	}
	return Issuer{}, fmt.Errorf("%w. If the first is the issuer that you expect, give it with %s",
		err, t.Names().Issuer)
}

// fitsTemplate reports whether issuer is template with a tenant, which is one segment of the path.
func fitsTemplate(template, issuer string) bool {
	before, after, found := strings.Cut(template, tenantPlaceholder)
	inPath := strings.Count(before, "/") > 2 // two follow the scheme
	if !found || !inPath {
		return false
	}
	rest, hasStart := strings.CutPrefix(issuer, before)
	tenant, hasEnd := strings.CutSuffix(rest, after)
	return hasStart && hasEnd && tenant != "" && !strings.ContainsAny(tenant, "/?#{")
}
