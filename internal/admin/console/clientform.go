package console

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

var grantNotes = map[string]string{
	"authorization_code": "A user signs in with a browser.",
	"refresh_token":      "It stays connected without asking again.",
	"client_credentials": "It acts for itself, with no user.",
	"device_code":        "A user enters a code on another device.",
	"token_exchange":     "It trades one token for another.",
	"jwt_bearer":         "It presents a workload's JWT, or a provider's identity assertion.",
}

// blankClient is what the form of a new client starts from.
var blankClient = operator.Client{Source: store.SourceOperator, Grants: []string{oauth.GrantCode, oauth.GrantRefresh}}

func newClient(v *visit) (web.Panel, error) {
	fields, err := v.clientFields(blankClient)
	return web.Panel{Title: "Add a client", Sections: []web.Section{{Form: v.form("add", "Add the client", slices.Concat(
		[]web.Field{{Name: "id", Label: "Client ID", Required: true, Hint: "Letters, digits, dots, hyphens and underscores. It cannot be changed later."}},
		fields,
		[]web.Field{
			checkbox("public", "Authentication", "Public client", "It gets no secret, as for an app on a user's device.", false),
			{Name: "jwks_uri", Label: "URL of its public keys", Hint: "Optional. It then authenticates with private_key_jwt, and gets no secret."},
		},
	)...)}}}, err
}

func addClient(v *visit) (result, error) {
	change, err := v.clientChange(blankClient)
	if err != nil {
		return result{}, err
	}
	change.KeysURL = v.posted("jwks_uri")
	c, err := v.op.AddClient(v.ctx, v.posted("id"), v.posted("public") != "", change)
	return result{notice: "The client is added." + unreaching(c), secret: c.Secret, to: at(clientPath, "id", c.ID)}, err
}

func saveClient(v *visit) (result, error) {
	c, err := v.op.Client(v.ctx, v.asked("id"))
	if err != nil {
		return result{}, err
	}
	change, err := v.clientChange(c)
	if err == nil {
		c, err = v.op.SetClient(v.ctx, c.ID, change)
	}
	return result{notice: "Saved." + unreaching(c)}, err
}

func unreaching(c operator.Client) string {
	return either(c.Source == store.SourceOperator && len(c.Resources) == 0, " No server is ticked, so it can name none.", "")
}

// clientFields returns the fields of c that an administrator can change.
func (v *visit) clientFields(c operator.Client) (fields []web.Field, err error) {
	if c.Source != store.SourceDocument {
		fields = append(fields,
			web.Field{Name: "name", Label: "Name", Value: c.Name, Hint: "What the consent page calls it."},
			web.Field{Name: "redirect_uris", Label: "Redirect URIs", Type: "textarea", Value: strings.Join(c.RedirectURIs, "\n"), Hint: "One on each line. authorization_code needs one."})
	}
	if c.Source == store.SourceOperator {
		resources := web.Field{Name: "resource", Label: "Servers that it may ask for", Type: "checkboxes"}
		if resources.Options, err = v.resourceOptions(c); len(resources.Options) == 0 {
			resources.Hint = "There are no servers yet."
		}
		types := web.Field{Name: "grant", Label: "Grant types", Type: "checkboxes"}
		for _, name := range operator.GrantNames() {
			types.Options = append(types.Options, web.Option{Value: name, Label: name, Note: grantNotes[name], Chosen: slices.Contains(c.Grants, name)})
		}
		fields = append(fields, resources, types)
	}
	const inherit = "Such as 15m, 12h or 30d. Empty follows the settings."
	return append(fields,
		web.Field{Name: "scopes", Label: "Scope ceiling", Value: strings.Join(c.Scopes, " "), Hint: "The most that it may be given, separated by spaces. Empty sets no ceiling."},
		web.Field{Name: "access_ttl", Label: "Access token lifetime", Value: lifetime(c.AccessTTL), Hint: inherit},
		web.Field{Name: "refresh_idle_ttl", Label: "Refresh token lifetime when idle", Value: lifetime(c.RefreshIdleTTL)},
		web.Field{Name: "refresh_max_ttl", Label: "Refresh token lifetime in all", Value: lifetime(c.RefreshMaxTTL)},
	), err
}

// resourceOptions offers every server, and what c has besides, so that saving loses nothing.
func (v *visit) resourceOptions(c operator.Client) (options []web.Option, err error) {
	offer := func(resource, label, note string) {
		if !offers(options, resource) {
			options = append(options, web.Option{Value: resource, Label: label, Note: note, Chosen: slices.Contains(c.Resources, resource)})
		}
	}
	all, err := v.op.Servers(v.ctx)
	for _, s := range all {
		offer(strings.TrimSuffix(s.Resource, "/"), s.Name, s.Resource+either(s.Verified, "", " (not verified yet)"))
	}
	for _, resource := range c.Resources {
		offer(resource, resource, "Not among the servers.")
	}
	return options, err
}

func offers(options []web.Option, value string) bool {
	return slices.ContainsFunc(options, func(o web.Option) bool { return o.Value == value })
}

// clientChange reads the fields that clientFields shows for c.
func (v *visit) clientChange(c operator.Client) (change operator.ClientChange, err error) {
	if c.Source != store.SourceDocument {
		if name := v.posted("name"); name != c.Name {
			change.Name = &name
		}
		if uris := v.lines("redirect_uris"); !slices.Equal(uris, c.RedirectURIs) {
			change.RedirectURIs = uris
		}
	}
	if c.Source == store.SourceOperator {
		change.Grants, change.Resources = v.ticked("grant"), v.ticked("resource")
		options, err := v.resourceOptions(c)
		if err != nil {
			return change, err
		}
		for _, resource := range change.Resources {
			if !offers(options, resource) {
				return change, refuse(fmt.Sprintf("%q is not among the servers.", resource))
			}
		}
	}
	change.Scopes = v.words("scopes")
	for name, to := range map[string]**time.Duration{"access_ttl": &change.AccessTTL, "refresh_idle_ttl": &change.RefreshIdleTTL, "refresh_max_ttl": &change.RefreshMaxTTL} {
		d, ok := config.ParseDuration(v.posted(name))
		if *to = &d; !ok && v.posted(name) != "" {
			return change, refuse(fmt.Sprintf("%q is not a lifetime. Write it like 90s, 15m, 12h or 30d.", v.posted(name)))
		}
	}
	return change, nil
}

var trailingZeros = regexp.MustCompile(`([hm])(0m)?0s$`)

func lifetime(seconds int64) string {
	const day = 24 * 60 * 60
	if seconds%day == 0 {
		return either(seconds == 0, "", fmt.Sprintf("%dd", seconds/day))
	}
	return trailingZeros.ReplaceAllString((time.Duration(seconds) * time.Second).String(), "$1")
}
