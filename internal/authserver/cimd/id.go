package cimd

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/publicsuffix"

	"github.com/usher-mcp/usher/internal/oauth"
)

const maxID = 512

// IsURL reports whether clientID begins like a URL, and so is no other kind of id. It may still fail Check.
func IsURL(clientID string) bool {
	scheme, _, ok := strings.Cut(clientID, "://")
	return ok && (strings.EqualFold(scheme, "https") || strings.EqualFold(scheme, "http"))
}

func (r *Resolver) hostOf(id string) (string, error) {
	host, err := parseID(id)
	if err != nil {
		return "", fmt.Errorf("a client id that is a URL %w", err)
	}
	if covers(r.opts.DenyDomains, host) || len(r.opts.AllowDomains) > 0 && !covers(r.opts.AllowDomains, host) {
		return "", fmt.Errorf("this server does not accept clients from %s; ask its operator", host)
	}
	return host, nil
}

// parseID returns id's host, in the spelling in which hosts are compared.
func parseID(id string) (string, error) {
	if len(id) > maxID {
		return "", fmt.Errorf("must be at most %d bytes long", maxID)
	}
	if strings.ContainsFunc(id, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`\"<>`, r) }) {
		return "", errors.New("must be ASCII, without white space, backslashes, quotes or angle brackets")
	}
	u, err := url.Parse(id)
	switch {
	case err != nil:
		return "", errors.New("must be well-formed")
	case !strings.HasPrefix(id, "https://"):
		return "", errors.New("must begin with https://")
	case u.User != nil:
		return "", errors.New("must have no user name or password")
	case strings.ContainsAny(id, "?#"):
		return "", errors.New("must have no query or fragment")
	case strings.Trim(u.Path, "/") == "":
		return "", errors.New("must have a path")
	case slices.ContainsFunc(strings.FieldsFunc(u.Path, isSeparator), func(s string) bool { return s == "." || s == ".." }):
		return "", errors.New("must have no dot segment")
	}
	if _, err := strconv.ParseUint(u.Port(), 10, 16); err != nil && u.Port() != "" {
		return "", errors.New("must have a port that is in range")
	}
	host := canonical(u.Hostname())
	if authority, _, _ := strings.Cut(id[len("https://"):], "/"); strings.Contains(authority, "%") || slices.Contains(strings.Split(host, "."), "") {
		return "", errors.New("must have a plain host name")
	}
	return host, nil
}

// isSeparator includes what some servers read as the end of a path segment.
func isSeparator(r rune) bool { return r == '/' || r == '\\' || r == ';' }

func canonical(host string) string {
	if a, err := netip.ParseAddr(host); err == nil {
		return a.Unmap().String()
	}
	return strings.TrimSuffix(oauth.ASCIIHost(host), ".")
}

// covers reports whether host is one of domains, or below one.
func covers(domains []string, host string) bool {
	return slices.ContainsFunc(domains, func(d string) bool {
		return strings.HasSuffix("."+host, "."+canonical(strings.TrimLeft(d, "*.")))
	})
}

// owner returns what host shares with the other hosts of its owner: a registrable domain, an address or a /64.
func owner(host string) string {
	if a, err := netip.ParseAddr(host); err == nil {
		if a.Is6() {
			return netip.PrefixFrom(a, 64).Masked().String()
		}
		return host
	}
	if domain, err := publicsuffix.EffectiveTLDPlusOne(host); err == nil {
		return domain
	}
	return host
}
