package console

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

// grantTypeNotes explains each of operator.GrantTypeNames beside its checkbox.
var grantTypeNotes = map[string]string{
	"authorization_code": "A user signs in with a browser.",
	"refresh_token":      "It stays connected without asking again.",
	"client_credentials": "It acts for itself, with no user.",
	"device_code":        "A user enters a code on another device.",
	"token_exchange":     "It trades one token for another.",
	"jwt_bearer":         "It presents a workload's JWT, or a provider's identity assertion.",
}

// clientFields returns the fields of c that an administrator can change. postedClientChange reads them.
func (v *visit) clientFields(c operator.Client) ([]web.Field, error) {
	var fields []web.Field
	if c.Source != store.SourceDocument {
		name := web.Field{Name: "name", Label: "Name", Value: c.Name, Hint: "What the consent page calls it."}
		redirectURIs := web.Field{
			Name:  "redirect_uris",
			Label: "Redirect URIs",
			Type:  "textarea",
			Value: strings.Join(c.RedirectURIs, "\n"),
			Hint:  "One on each line. authorization_code needs one.",
		}
		fields = append(fields, name, redirectURIs)
	}
	resources, err := v.resourcesField(c)
	if err != nil {
		return nil, err
	}
	fields = append(fields, resources)
	if c.Source == store.SourceOperator {
		fields = append(fields, grantTypesField(c))
	}
	if v.offersNoPKCE(c) {
		const note = "Only for a client with a secret or a key that cannot send it. It must then send state. " +
			"This does not count under the strict profile."
		fields = append(fields, checkbox("no_pkce", "PKCE", "It may leave PKCE out", note, c.NoPKCE))
	}
	maxScopes := web.Field{
		Name:  "scopes",
		Label: "Maximum scopes",
		Value: strings.Join(c.Scopes, " "),
		Hint:  "The most that it may be given, separated by spaces. Empty sets no limit.",
	}
	access := lifetimeField("access_ttl", "Access token lifetime", c.AccessTTL)
	access.Hint = "Such as 15m, 12h or 30d. Empty follows the settings."
	refreshIdle := lifetimeField("refresh_idle_ttl", "Refresh token lifetime when idle", c.RefreshIdleTTL)
	refreshMax := lifetimeField("refresh_max_ttl", "Refresh token lifetime in all", c.RefreshMaxTTL)
	return append(fields, maxScopes, access, refreshIdle, refreshMax), nil
}

// offersNoPKCE reports whether c's form has the box no_pkce: wherever it can be ticked, or is ticked already.
func (v *visit) offersNoPKCE(c operator.Client) bool {
	return c.NoPKCE || (c.Source == store.SourceOperator && !c.Public && !v.operator.Strict)
}

func grantTypesField(c operator.Client) web.Field {
	field := web.Field{Name: "grant", Label: "Grant types", Type: "checkboxes"}
	for _, name := range operator.GrantTypeNames() {
		chosen := slices.Contains(c.GrantTypes, name)
		option := web.Option{Value: name, Label: name, Note: grantTypeNotes[name], Chosen: chosen}
		field.Options = append(field.Options, option)
	}
	return field
}

// resourcesField offers every server. It also offers those of c's resources that are no server's, so that saving the
// form loses nothing.
func (v *visit) resourcesField(c operator.Client) (web.Field, error) {
	servers, err := v.operator.Servers(v.ctx)
	if err != nil {
		return web.Field{}, err
	}
	field := web.Field{Name: "resource", Label: "Servers that it may ask for", Type: "checkboxes"}
	offerOnce := func(resource, label, note string) {
		if !hasOption(field, resource) {
			chosen := slices.Contains(c.Resources, resource)
			field.Options = append(field.Options, web.Option{Value: resource, Label: label, Note: note, Chosen: chosen})
		}
	}
	for _, s := range servers {
		note := s.Resource
		if !s.Verified {
			note += " (not verified yet)"
		}
		if c.Source != store.SourceOperator && v.isClosedToSelfRegistered(s) {
			note += " (not in registration.resources, so a tick gives nothing)"
		}
		offerOnce(strings.TrimSuffix(s.Resource, "/"), s.Name, note)
	}
	for _, resource := range c.Resources {
		offerOnce(resource, resource, "Not among the servers.")
	}
	if c.Source != store.SourceOperator {
		field.Hint = "With none ticked, it may ask for all that registration.resources allows."
	}
	if len(field.Options) == 0 {
		field.Hint = "There are no servers yet."
	}
	return field, nil
}

func (v *visit) isClosedToSelfRegistered(s operator.Server) bool {
	server := v.Servers.All().Find(s.Resource)
	return server != nil && server.ClosedToSelfRegistered
}

func hasOption(field web.Field, value string) bool {
	return slices.ContainsFunc(field.Options, func(o web.Option) bool { return o.Value == value })
}

func lifetimeField(name, label string, seconds int64) web.Field {
	return web.Field{Name: name, Label: label, Value: formatLifetime(seconds)}
}

// trailingZeroUnits matches the end of a time.Duration's text such as 12h0m0s or 15m0s, from the last unit to keep.
var trailingZeroUnits = regexp.MustCompile(`([hm])(0m)?0s$`)

// formatLifetime writes a lifetime as somebody would type it, such as 15m or 30d. Zero is empty.
func formatLifetime(seconds int64) string {
	const day = 24 * 60 * 60
	if seconds == 0 {
		return ""
	}
	if seconds%day == 0 {
		return fmt.Sprintf("%dd", seconds/day)
	}
	lifetime := time.Duration(seconds) * time.Second
	return trailingZeroUnits.ReplaceAllString(lifetime.String(), "$1")
}

// postedClientChange reads the fields that clientFields shows for c.
func (v *visit) postedClientChange(c operator.Client) (operator.ClientChange, error) {
	change := operator.ClientChange{Scopes: v.postedWords("scopes")}
	if c.Source != store.SourceDocument {
		name := v.posted("name")
		if name != c.Name {
			change.Name = &name
		}
		redirectURIs := v.postedLines("redirect_uris")
		if !slices.Equal(redirectURIs, c.RedirectURIs) {
			change.RedirectURIs = redirectURIs
		}
	}
	noPKCE := v.isTicked("no_pkce")
	if noPKCE != c.NoPKCE {
		change.NoPKCE = &noPKCE
	}
	if c.Source == store.SourceOperator {
		change.GrantTypes = v.postedValues("grant")
	}
	var err error
	change.Resources, err = v.postedResources(c)
	if err != nil {
		return change, err
	}
	change.AccessTTL, err = v.postedLifetime("access_ttl")
	if err != nil {
		return change, err
	}
	change.RefreshIdleTTL, err = v.postedLifetime("refresh_idle_ttl")
	if err != nil {
		return change, err
	}
	change.RefreshMaxTTL, err = v.postedLifetime("refresh_max_ttl")
	return change, err
}

// postedResources reads resourcesField, and refuses a value that it does not offer.
func (v *visit) postedResources(c operator.Client) ([]string, error) {
	field, err := v.resourcesField(c)
	if err != nil {
		return nil, err
	}
	resources := v.postedValues(field.Name)
	for _, resource := range resources {
		if !hasOption(field, resource) {
			return nil, refuse(fmt.Sprintf("%q is not among the servers.", resource))
		}
	}
	return resources, nil
}

// postedLifetime reads a lifetimeField. An empty one gives zero, with which the client follows the settings.
func (v *visit) postedLifetime(name string) (*time.Duration, error) {
	text := v.posted(name)
	if text == "" {
		return new(time.Duration(0)), nil
	}
	lifetime, ok := config.ParseDuration(text)
	if !ok {
		return nil, refuse(fmt.Sprintf("%q is not a lifetime. Write it like 90s, 15m, 12h or 30d.", text))
	}
	return &lifetime, nil
}

// noServerWarning returns a sentence to append to a notice if c was saved with no server to ask for, or else "".
func (v *visit) noServerWarning(c operator.Client) string {
	if c.Source == store.SourceOperator && len(c.Resources) == 0 {
		return " No server is ticked, so it can name none."
	}
	if merges := v.operator.MergesWithoutMembers(v.ctx, c); len(merges) > 0 {
		return " No member of the merge " + merges[0].Name + " is ticked, so it gets nothing there."
	}
	return ""
}
