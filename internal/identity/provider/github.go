package provider

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

const maxPages = 50

// githubMetadata stands in for discovery: GitHub's sign-in is plain OAuth.
func githubMetadata(site string) metadata {
	base := site + "/login/oauth"
	return metadata{
		Issuer:                base,
		AuthorizationEndpoint: base + "/authorize",
		TokenEndpoint:         base + "/access_token",
	}
}

// githubAPI returns the base URL of site's REST API. GitHub's own sites have it on a host of its own, and GitHub
// Enterprise Server has it under a path.
func githubAPI(site string) string {
	host, isHTTPS := strings.CutPrefix(strings.ToLower(site), "https://")
	hostedByGitHub := host == "github.com" || strings.HasSuffix(host, ".ghe.com")
	if isHTTPS && hostedByGitHub {
		return "https://api." + host
	}
	return site + "/api/v3"
}

type githubAccount struct {
	Login string `json:"login"`
}

type githubEmail struct {
	Email    string `json:"email"`
	Primary  bool   `json:"primary"`
	Verified bool   `json:"verified"`
}

type githubTeam struct {
	Slug         string        `json:"slug"`
	Organization githubAccount `json:"organization"`
}

// githubIdentity asks only for what the scopes allow, and fails if any part is missing.
func (p *Provider) githubIdentity(ctx context.Context, e *endpoints, token string) (*Identity, error) {
	var profile claims
	if _, err := p.get(ctx, githubAPI(p.Issuer())+"/user", token, &profile); err != nil {
		return nil, err
	}
	number, err := strconv.ParseUint(string(profile["id"]), 10, 64)
	if err != nil || number == 0 {
		return nil, errors.New("GitHub's user has no numeric id")
	}
	id := &Identity{Subject: strconv.FormatUint(number, 10)}
	id.Name = displayName(profile.text("login"), id.Subject)
	askedForAny := func(scopes ...string) bool {
		return slices.ContainsFunc(e.oauth.Scopes, func(s string) bool { return slices.Contains(scopes, s) })
	}
	if askedForAny("user:email", "user") {
		emails, err := githubList[githubEmail](ctx, p, "/user/emails", token)
		if err != nil {
			return nil, err
		}
		id.Email = bestEmail(emails)
	}
	if askedForAny("read:org", "write:org", "admin:org", "user") {
		id.Groups, err = p.githubGroups(ctx, token)
		if err != nil {
			return nil, err
		}
	}
	id.Claims, err = json.Marshal(profile)
	if err != nil {
		return nil, err
	}
	return id, nil
}

// bestEmail returns the primary address if it is verified, or else the first that is.
func bestEmail(emails []githubEmail) (best string) {
	for _, e := range emails {
		if !e.Verified || !isPlainText(e.Email) {
			continue
		}
		if e.Primary || best == "" {
			best = e.Email
		}
	}
	return best
}

// githubGroups gives ORG and ORG/TEAM in lower case, since GitHub's names ignore case.
func (p *Provider) githubGroups(ctx context.Context, token string) ([]string, error) {
	orgs, err := githubList[githubAccount](ctx, p, "/user/orgs", token)
	if err != nil {
		return nil, err
	}
	teams, err := githubList[githubTeam](ctx, p, "/user/teams", token)
	if err != nil {
		return nil, err
	}
	var groups []string
	for _, org := range orgs {
		groups = append(groups, strings.ToLower(org.Login))
	}
	for _, team := range teams {
		groups = append(groups, strings.ToLower(team.Organization.Login+"/"+team.Slug))
	}
	return p.prefixed(groups), nil
}

// githubList reads every page of a list. It counts the pages itself, so that the token is never sent to an
// address that a reply names.
func githubList[T any](ctx context.Context, p *Provider, path, token string) (all []T, _ error) {
	for page := 1; page <= maxPages; page++ {
		var items []T
		address := fmt.Sprintf("%s%s?per_page=100&page=%d", githubAPI(p.Issuer()), path, page)
		header, err := p.get(ctx, address, token, &items)
		if err != nil {
			return nil, err
		}
		all = append(all, items...)
		links := strings.Join(header.Values("Link"), ",")
		if !strings.Contains(links, `rel="next"`) {
			return all, nil
		}
	}
	return nil, fmt.Errorf("GitHub's %s has more than %d pages", path, maxPages)
}
