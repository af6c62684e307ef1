package discover

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"github.com/usher-mcp/usher/internal/oauth"
)

// Challenge is what a server's reply says about authorization (RFC 6750 §3, RFC 9728 §5.1).
type Challenge struct {
	Status   int
	Metadata string // the address of the resource's metadata
	Scopes   []string
	Error    string
	OnlyDPoP bool // the server offers the DPoP scheme, and not Bearer
}

// ChallengeOf reads the challenges in a reply. Of several values for one parameter, the first counts.
// A header that does not parse counts as absent, since the well-known addresses can still be tried.
func ChallengeOf(res *http.Response) Challenge {
	c := Challenge{Status: res.StatusCode}
	var all []oauthex.Challenge
	for _, header := range res.Header.Values("WWW-Authenticate") {
		// The parser refuses an empty quoted string, which RFC 9110 §11.2 allows.
		// So it gets a space in its place, which is trimmed below.
		parsed, _ := oauthex.ParseWWWAuthenticate([]string{strings.ReplaceAll(header, `=""`, `=" "`)})
		all = append(all, parsed...)
	}
	offers := func(scheme string) bool {
		return slices.ContainsFunc(all, func(one oauthex.Challenge) bool { return one.Scheme == scheme })
	}
	c.OnlyDPoP = offers("dpop") && !offers("bearer")
	for _, one := range all {
		if one.Scheme != "bearer" && one.Scheme != "dpop" {
			continue
		}
		c.Metadata = cmp.Or(c.Metadata, strings.TrimSpace(one.Params["resource_metadata"]))
		c.Error = cmp.Or(c.Error, strings.TrimSpace(one.Params["error"]))
		if len(c.Scopes) == 0 {
			c.Scopes = strings.Fields(one.Params["scope"])
		}
	}
	return c
}

// StepUp reports whether more scopes would let the request pass.
func (c Challenge) StepUp() bool {
	return c.Status == http.StatusForbidden && c.Error == oauth.InsufficientScope
}
