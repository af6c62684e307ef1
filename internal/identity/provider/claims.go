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

// maxNameLength is the most bytes in a subject or a display name.
const maxNameLength = 255

// claims is an ID token's payload or a userinfo reply, whose names the operator chooses.
type claims map[string]json.RawMessage

// find returns a claim, or nil. It takes name as it is, or else as a path such as realm_access.roles.
// Null counts as absent.
func (c claims) find(name string) json.RawMessage {
	value, ok := c[name]
	if ok && string(value) != "null" {
		return value
	}
	first, rest, isPath := strings.Cut(name, ".")
	if !isPath {
		return nil
	}
	var inner claims
	if err := json.Unmarshal(c[first], &inner); err != nil {
		return nil
	}
	return inner.find(rest)
}

func (c claims) has(name string) bool { return c.find(name) != nil }

// text returns a claim that is a string, and "" for any other.
func (c claims) text(name string) string {
	var s string
	if err := json.Unmarshal(c.find(name), &s); err != nil {
		return ""
	}
	return s
}

// isTrue reports whether a claim is true, or is the text "true", which some providers send.
func (c claims) isTrue(name string) bool {
	return string(c.find(name)) == "true" || c.text(name) == "true"
}

// identity builds an Identity from claims about one subject. Where sources disagree, the first counts.
// It deletes the null claims from each source, so that they hide no value of a later one.
func (p *Provider) identity(sources ...claims) (*Identity, error) {
	merged := claims{}
	for _, source := range slices.Backward(sources) {
		maps.DeleteFunc(source, func(_ string, value json.RawMessage) bool { return string(value) == "null" })
		maps.Copy(merged, source)
	}
	id := &Identity{
		Subject: merged.text("sub"),
		Email:   p.verifiedEmail(merged.text(p.config.Claims.Email), sources),
	}
	switch p.config.Type {
	case config.ProviderMicrosoft: // sub differs from one application to the next
		id.Subject = merged.text("tid") + "/" + merged.text("oid")
	case config.ProviderGoogle: // a private account can have an address at any domain
		id.Domain = new(merged.text("hd"))
	}
	if !isPlainText(id.Subject) || len(id.Subject) > maxNameLength {
		return nil, errors.New("the provider's subject is missing, too long or has control characters")
	}
	id.Name = displayName(merged.text(p.config.Claims.Name), merged.text("name"), id.Email, id.Subject)
	groups, err := groupsOf(merged, p.config.Claims.Groups)
	if err != nil {
		return nil, err
	}
	id.Groups = p.prefixed(groups)
	id.namesGroups = merged.has(p.config.Claims.Groups)
	id.Claims, err = json.Marshal(merged)
	if err != nil {
		return nil, err
	}
	return id, nil
}

// verifiedEmail returns address if it counts as verified, and otherwise "". Only a source that names this address
// can verify it. A source that names this address, or none, can deny it, and a denial wins.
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
		named := cmp.Or(source.text("email"), source.text(p.config.Claims.Email))
		for _, flag := range flags {
			denies := source.has(flag) && !source.isTrue(flag)
			if denies && (named == address || named == "") {
				return ""
			}
			if source.isTrue(flag) && named == address {
				verified = true
			}
		}
	}
	hasLocalPart := strings.Index(address, "@") > 0
	if !verified || !isPlainText(address) || !hasLocalPart {
		return ""
	}
	return address
}

// groupsOf reads the claim name, which is a list of groups or a single one.
func groupsOf(c claims, name string) ([]string, error) {
	value := c.find(name)
	if value == nil {
		// For a user in too many groups, Microsoft sends one of these claims in place of the list.
		overflowed := c.has("_claim_names."+name) || (name == "groups" && c.isTrue("hasgroups"))
		if overflowed {
			return nil, refused("the account is in too many groups for the identity provider to list; " +
				"ask an administrator to send only the groups assigned to this application, or to use roles")
		}
		return nil, nil
	}
	var one string
	if err := json.Unmarshal(value, &one); err == nil {
		return []string{one}, nil
	}
	var groups []string
	if err := json.Unmarshal(value, &groups); err != nil {
		return nil, fmt.Errorf("the claim %q is not a list of names; set claims.groups to one that is", name)
	}
	return groups, nil
}

// prefixed returns the groups that are plain text, with group_prefix, sorted and without repeats.
func (p *Provider) prefixed(groups []string) (out []string) {
	for _, group := range groups {
		if isPlainText(group) {
			out = append(out, p.config.GroupPrefix+group)
		}
	}
	slices.Sort(out)
	return slices.Compact(out)
}

// displayName returns the first of choices that is fit to be a name.
func displayName(choices ...string) string {
	for _, name := range choices {
		if isPlainText(name) && len(name) <= maxNameLength {
			return name
		}
	}
	return ""
}

// isPlainText reports whether s is text that a header can carry unchanged.
func isPlainText(s string) bool {
	return s != "" && s == strings.TrimSpace(s) && !strings.ContainsFunc(s, unicode.IsControl)
}
