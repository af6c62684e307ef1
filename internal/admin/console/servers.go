package console

import (
	"context"
	"net/url"
	"time"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/web"
)

func serversPage(v *visit) (web.Panel, error) {
	all, err := v.op.Servers(v.ctx)
	v.checkHealth(all...)
	return web.Panel{Title: "Servers", Links: []web.Link{{Text: "Register a server", To: newServerPath}}, Sections: append(v.sandboxDangers(), web.Section{
		Form: v.search("Name or URL"),
		Table: list[operator.Server]{
			columns: []string{"Server", "Health", "Tools", "Verification"}, empty: "There are no servers yet.",
			key: func(s operator.Server) string { return s.Name + " " + s.Resource },
			cells: func(s operator.Server) []web.Cell {
				var tools web.Cell
				if rules := v.rules(s); rules != nil {
					tools.Text = number(len(rules.Catalog.Tools()))
				}
				name := web.Cell{Text: s.Name, To: serverPage(s), Note: s.Resource, Badges: sandboxBadges(v.sandboxOf(s))}
				return []web.Cell{name, healthCell(v.health(s)), tools, verification(s)}
			},
		}.within(v, all),
	})}, err
}

// serverPage tells the two kinds apart, since the settings may take a registered server's name.
func serverPage(s operator.Server) string {
	return address(serverPath, url.Values{"name": {s.Name}, "registered": {either(s.Configured, "", "1")}})
}

// checkHealth does not let a backend that hangs hold the page up.
func (v *visit) checkHealth(servers ...operator.Server) {
	ctx, cancel := context.WithTimeout(v.ctx, time.Second)
	defer cancel()
	var resources []string
	for _, s := range servers {
		resources = append(resources, s.Resource)
	}
	v.Gateway.AwaitTools(ctx, resources)
}

func (v *visit) health(s operator.Server) *servers.Health {
	if !s.Configured {
		return nil
	}
	return v.Gateway.Health(s.Resource)
}

// rules returns nil for a server that is not in force.
func (v *visit) rules(s operator.Server) *policy.Server {
	if h := v.health(s); h != nil {
		return h.Rules
	}
	if rules := v.Servers.All().Find(s.Resource); rules != nil && rules.Name == s.Name && s.Verified {
		return rules
	}
	return nil
}

func healthCell(h *servers.Health) web.Cell {
	switch {
	case h == nil:
		return web.Cell{Note: "Not checked: it guards itself."}
	case h.Checked.IsZero():
		return badge("no answer yet", "")
	}
	c := either(h.Err == nil, badge("up", "calm"), badge("down", "danger"))
	c.Note = "Checked " + h.Checked.UTC().Format("15:04:05 UTC")
	return c
}

func verification(s operator.Server) web.Cell {
	c := either(s.Verified, badge(either(s.Configured, "in the settings", "verified"), "calm"), badge("unverified", ""))
	if s.Warning != "" {
		c.Badges, c.Note = append(c.Badges, web.Badge{Text: "warning", Tone: "danger"}), sentence(s.Warning)
	}
	return c
}

func newServer(v *visit) (web.Panel, error) {
	return web.Panel{Title: "Register a server", Sections: []web.Section{{
		Text: "For a server that guards itself. It gets no token until you prove that its domain is yours. A server behind the gateway goes in the settings file.",
		Form: v.form("add", "Register",
			web.Field{Name: "url", Label: "URL", Required: true, Hint: "Its MCP endpoint, such as https://billing.example.com/mcp."},
			web.Field{Name: "name", Label: "Name", Hint: "Empty means its host. A second server at one host needs a name."},
			checkbox("opaque", "Tokens", "Opaque tokens", "The server must introspect them.", false)),
	}}}, nil
}

func addServer(v *visit) (result, error) {
	s, err := v.op.AddServer(v.ctx, v.posted("url"), v.posted("name"), v.posted("opaque") != "")
	return result{notice: "The server is registered. Publish its proof, then verify it.", to: serverPage(s)}, err
}
