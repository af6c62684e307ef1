package app

import (
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/linked/linkpage"
)

// linkLimit is how often one user may link. Each time stores a row, and may make Usher call a third party.
func linkLimit(config.RateLimits) config.Limit { return config.Limit{Rate: 0.2, Burst: 50} }

func (a *App) newLinkPages() *linkpage.Pages {
	return &linkpage.Pages{
		Lister:   linkpage.Lister{Links: a.links, Servers: a.servers},
		Store:    a.store,
		Sessions: a.sessions,
		Limit:    a.newLimiter("links", linkLimit),
		Audit:    a.audit,
		Log:      a.log,
	}
}
