package provider

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/usher-mcp/usher/internal/config"
)

// claims is an ID token's payload or a userinfo reply, whose names the operator chooses.
type claims map[string]json.RawMessage

// find takes name as it is, or else as a path such as realm_access.roles. Null counts as absent.
func (c claims) find(name string) json.RawMessage {
	if value, ok := c[name]; ok && string(value) != "null" {
		return value
	}
	var inner claims
	if first, rest, ok := strings.Cut(name, "."); ok && json.Unmarshal(c[first], &inner) == nil {
		return inner.find(rest)
	}
	return nil
}

func (c claims) has(name string) bool { return c.find(name) != nil }

func (c claims) text(name string) string {
	var s string
	if json.Unmarshal(c.find(name), &s) != nil {
		return ""
	}
	return s
}

// isTrue also accepts the text "true", which some providers send.
func (c claims) isTrue(name string) bool {
	return string(c.find(name)) == "true" || c.text(name) == "true"
}

// identity maps claims about one subject. Where sources disagree, the first counts.
func (p *Provider) identity(sources ...claims) (*Identity, error) {
	merged := claims{}
	for _, source := range slices.Backward(sources) {
		maps.DeleteFunc(source, func(_ string, value json.RawMessage) bool { return string(value) == "null" })
		maps.Copy(merged, source)
	}
	id := &Identity{Subject: merged.text("sub"), Email: p.verifiedEmail(merged.text(p.config.Claims.Email), sources)}
	switch p.config.Type {
	case config.ProviderMicrosoft: // sub differs from one application to the next
		id.Subject = merged.text("tid") + "/" + merged.text("oid")
	case config.ProviderGoogle: // a private account can have an address at any domain
		id.Domain = new(merged.text("hd"))
	}
	if !plain(id.Subject) || len(id.Subject) > 255 {
		return nil, errors.New("the provider's subject is missing, too long or has control characters")
	}
	id.Name = displayName(merged.text(p.config.Claims.Name), merged.text("name"), id.Email, id.Subject)
	groups, err := groupsOf(merged, p.config.Claims.Groups)
	if err != nil {
		return nil, err
	}
	id.Groups, id.namesGroups = p.prefixed(groups), merged.has(p.config.Claims.Groups)
	if id.Claims, err = json.Marshal(merged); err != nil {
		return nil, err
	}
	return id, nil
}

// verifiedEmail heeds a verdict only from a source that speaks of this address.
func (p *Provider) verifiedEmail(address string, sources []claims) string {
	verified := p.config.AssumeEmailVerified
	if p.is(config.ProviderGitea) && !verified {
		return "" // its email_verified says only that the account is active
	}
	flags := []string{"email_verified"}
	if p.is(config.ProviderMicrosoft) {
		flags = append(flags, "xms_edov")
	}
	for _, source := range sources {
		about := cmp.Or(source.text("email"), source.text(p.config.Claims.Email))
		for _, flag := range flags {
			if source.has(flag) && !source.isTrue(flag) && (about == address || about == "") {
				return ""
			}
			verified = verified || source.isTrue(flag) && about == address
		}
	}
	if !verified || !plain(address) || strings.Index(address, "@") < 1 {
		return ""
	}
	return address
}

func groupsOf(c claims, name string) ([]string, error) {
	value := c.find(name)
	if value == nil {
		if c.has("_claim_names."+name) || name == "groups" && c.isTrue("hasgroups") {
			return nil, refused("the account is in too many groups for the identity provider to list; " +
				"ask an administrator to send only the groups assigned to this application, or to use roles")
		}
		return nil, nil
	}
	var one string
	if json.Unmarshal(value, &one) == nil {
		return []string{one}, nil
	}
	var groups []string
	if json.Unmarshal(value, &groups) != nil {
		return nil, fmt.Errorf("the claim %q is not a list of names; set claims.groups to one that is", name)
	}
	return groups, nil
}

func (p *Provider) prefixed(groups []string) (out []string) {
	for _, group := range groups {
		if plain(group) {
			out = append(out, p.config.GroupPrefix+group)
		}
	}
	slices.Sort(out)
	return slices.Compact(out)
}

func displayName(choices ...string) string {
	if i := slices.IndexFunc(choices, func(s string) bool { return plain(s) && len(s) <= 255 }); i >= 0 {
		return choices[i]
	}
	return ""
}

// plain reports whether s is text that a header can carry unchanged.
func plain(s string) bool {
	return s != "" && s == strings.TrimSpace(s) && !strings.ContainsFunc(s, unicode.IsControl)
}
