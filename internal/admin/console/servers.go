package console

import (
	"context"
	"net/url"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/servers/catalog"
	"github.com/usher-mcp/usher/internal/web"
)

func serversPage(v *visit) (web.Panel, error) {
	all, err := v.operator.Servers(v.ctx)
	if err != nil {
		return web.Panel{}, err
	}
	v.refreshHealth(all...)
	table := list[operator.Server]{
		columns: []string{"Server", "Health", "Tools", "Verification"},
		empty:   "There are no servers yet.",
		key:     func(s operator.Server) string { return s.Name + " " + s.Resource },
		cells:   v.serverCells,
	}.tableFromAll(v, all)
	listed := web.Section{Form: v.searchForm("Name or URL"), Table: table}
	return web.Panel{
		Title:    "Servers",
		Links:    []web.Link{{Text: "Register a server", To: newServerPath}},
		Sections: slices.Concat(v.sandboxDangers(), v.failureSections(all), []web.Section{listed}),
	}, nil
}

func (v *visit) serverCells(s operator.Server) []web.Cell {
	name := web.Cell{Text: s.Name, To: serverURL(s), Note: s.Resource, Badges: sandboxBadges(v.sandboxOf(s))}
	return []web.Cell{name, v.healthCell(s), v.toolCountCell(s), verificationCell(s)}
}

// failureSections returns a section for each of these servers that is down, with the cause.
func (v *visit) failureSections(all []operator.Server) (sections []web.Section) {
	for _, s := range all {
		health := v.healthOf(s)
		if health != nil && health.Err != nil && !health.Rules.IsMerge() {
			cause := s.Name + ": " + describeFailure(health.Err, briefFailure)
			sections = append(sections, web.Section{Answer: answerOf("down", web.Danger, cause)})
		}
	}
	return sections
}

func (v *visit) toolCountCell(s operator.Server) (toolCount web.Cell) {
	inForce := v.policyOf(s)
	if inForce != nil {
		toolCount.Text = formatNumber(len(inForce.Catalog.Tools()))
	}
	if inForce != nil && inForce.NeedsLink {
		toolCount.Text = "Each user's own"
	}
	if v.hasChangedTools(s) {
		toolCount.Badges = []web.Badge{{Text: "changed", Tone: web.Warning}}
		toolCount.Links = []web.Link{{Text: "Review", To: toolChangesURL(s)}}
	}
	return toolCount
}

// hasChangedTools reports whether a definition waits to be accepted on s.
func (v *visit) hasChangedTools(s operator.Server) bool {
	health := v.healthOf(s)
	if health == nil || !health.Rules.NeedsLink {
		return health != nil && health.Changes > 0
	}
	waits, err := catalog.AnyWaitsOfUsers(v.ctx, v.operator.Store, s.Name)
	if err != nil {
		v.Log.WarnContext(v.ctx, "cannot read the users' stored tools", "server", s.Name, "error", err.Error())
	}
	return waits
}

// serverURL returns the address of the page of s. It marks a registered server as such, because a server in the
// settings may have the same name.
func serverURL(s operator.Server) string {
	query := url.Values{"name": {s.Name}}
	if !s.Configured {
		query.Set("registered", "1")
	}
	return urlOf(serverPath, query)
}

// refreshHealth has the gateway list the tools of these servers. It waits only briefly, so that a backend that hangs
// does not hold the page up.
func (v *visit) refreshHealth(shown ...operator.Server) {
	ctx, cancel := context.WithTimeout(v.ctx, time.Second)
	defer cancel()
	var resources []string
	for _, s := range shown {
		resources = append(resources, s.Resource)
	}
	v.Gateway.AwaitTools(ctx, resources)
}

// healthOf returns nil for a server that is not behind the gateway.
func (v *visit) healthOf(s operator.Server) *servers.Health {
	if !s.Configured {
		return nil
	}
	return v.Gateway.Health(s.Resource)
}

// policyOf returns the rules and tools of s. It returns nil for a server that is not in force: one that is not
// verified, or one in whose place a server of the settings is used.
func (v *visit) policyOf(s operator.Server) *policy.Server {
	health := v.healthOf(s)
	if health != nil {
		return health.Rules
	}
	found := v.Servers.All().Find(s.Resource)
	if found != nil && found.Name == s.Name && s.Verified {
		return found
	}
	return nil
}

func (v *visit) healthCell(s operator.Server) web.Cell {
	health := v.healthOf(s)
	if health == nil {
		return web.Cell{Note: "Not checked: it guards itself."}
	}
	if health.Rules.IsMerge() {
		return v.mergeHealthCell(health.Rules)
	}
	if health.UserAuth == config.UserAuthSecret {
		return web.Cell{Note: "Not checked: it is reached only with a user's key."}
	}
	if health.Checked.IsZero() {
		return badgeCell("no answer yet", web.Warning)
	}
	good, bad := "up", "down"
	if health.UserAuth == config.UserAuthOAuth {
		good, bad = "users can link", "users cannot link"
	}
	cell := badgeCell(good, web.Calm)
	if health.Err != nil {
		cell = badgeCell(bad, web.Danger)
	}
	cell.Note = "Checked " + health.Checked.UTC().Format("15:04:05 UTC")
	return cell
}

func verificationCell(s operator.Server) web.Cell {
	var cell web.Cell
	switch {
	case !s.Verified:
		cell = badgeCell("unverified", web.Warning)
	case s.Configured:
		cell = badgeCell("in the settings", web.Calm)
	default:
		cell = badgeCell("verified", web.Calm)
	}
	if s.Warning != "" {
		cell.Badges = append(cell.Badges, web.Badge{Text: "warning", Tone: web.Danger})
		cell.Note = sentence(s.Warning)
	}
	return cell
}

func newServerPage(v *visit) (web.Panel, error) {
	const text = "For a server that guards itself. It gets no token until you prove that its domain is yours. " +
		"A server behind the gateway goes in the settings file."
	const urlHint = "Its MCP endpoint, such as https://billing.example.com/mcp."
	const nameHint = "Empty means its host. A second server at one host needs a name."
	form := v.form("add", "Register",
		web.Field{Name: "url", Label: "URL", Required: true, Hint: urlHint},
		web.Field{Name: "name", Label: "Name", Hint: nameHint},
		checkbox("opaque", "Tokens", "Opaque tokens", "The server must introspect them.", false),
	)
	return web.Panel{Title: "Register a server", Sections: []web.Section{{Text: text, Form: form}}}, nil
}

func addServer(v *visit) (result, error) {
	s, err := v.operator.AddServer(v.ctx, v.posted("url"), v.posted("name"), v.isTicked("opaque"))
	if err != nil {
		return result{}, err
	}
	return result{notice: "The server is registered. Publish its proof, then verify it.", next: serverURL(s)}, nil
}
