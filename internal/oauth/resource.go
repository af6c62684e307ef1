package oauth

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// ResourceMetadataPath is the well-known path of RFC 9728 §3. A resource's own path follows it.
const ResourceMetadataPath = "/.well-known/oauth-protected-resource"

// ParseResource checks the syntax of a resource indicator (RFC 8707 §2).
func ParseResource(raw string) (*url.URL, error) {
	u, err := url.Parse(raw)
	switch {
	case err != nil || !isHTTP(u) || u.Hostname() == "":
		return nil, fmt.Errorf("resource %q is not an absolute http or https URL with a host", raw)
	case strings.Contains(raw, "#"):
		return nil, fmt.Errorf("resource %q has a fragment", raw)
	case u.User != nil:
		return nil, fmt.Errorf("resource %q has a user name or password", u.Redacted())
	}
	return u, nil
}

// CanonicalResource drops what clients add to a server's URL without meaning
// another server: letter case in the host, a default port, a final slash, a query.
func CanonicalResource(u *url.URL) string {
	return Origin(u) + strings.TrimSuffix(u.EscapedPath(), "/")
}

// MatchResource returns the member of known that raw names. Unless exact is
// set, spellings with one CanonicalResource match, and so does a bare origin
// that only one member has. Every error is invalid_target.
func MatchResource(known []string, raw string, exact bool) (string, error) {
	u, err := ParseResource(raw)
	if err != nil {
		return "", Errorf(InvalidTarget, "%v", err)
	}
	if slices.Contains(known, raw) {
		return raw, nil
	}
	if !exact {
		if match, ok := matchCanonical(known, CanonicalResource(u)); ok {
			return match, nil
		}
	}
	return "", Errorf(InvalidTarget, "resource %q is not a server that this request may name", raw)
}

// matchCanonical returns the member of known whose CanonicalResource is want, or else the only one whose origin is.
func matchCanonical(known []string, want string) (string, bool) {
	var sameOrigin []string
	for _, resource := range known {
		u, err := url.Parse(resource)
		if err != nil {
			continue
		}
		if CanonicalResource(u) == want {
			return resource, true
		}
		if Origin(u) == want {
			sameOrigin = append(sameOrigin, resource)
		}
	}
	if len(sameOrigin) != 1 {
		return "", false
	}
	return sameOrigin[0], true
}
