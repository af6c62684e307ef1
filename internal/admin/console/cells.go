package console

import (
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/web"
)

func timeCell(t time.Time) web.Cell {
	return web.Cell{Text: t.UTC().Format("2006-01-02 15:04 UTC"), Tight: true}
}

func badgeCell(text string, tone web.Tone) web.Cell {
	return web.Cell{Badges: []web.Badge{{Text: text, Tone: tone}}}
}

// statusCell says whether a user or a client is disabled.
func statusCell(disabled bool) web.Cell {
	if disabled {
		return badgeCell("disabled", web.Danger)
	}
	return badgeCell("active", web.Calm)
}

func textFact(name, text string) web.Fact { return web.Fact{Name: name, Cell: web.Cell{Text: text}} }

func codeFact(name, text string) web.Fact {
	return web.Fact{Name: name, Cell: web.Cell{Text: text, Code: true}}
}

// nonEmptyFacts returns those of the facts that have something to show.
func nonEmptyFacts(facts ...web.Fact) []web.Fact {
	return slices.DeleteFunc(facts, func(f web.Fact) bool {
		return f.Text == "" && len(f.Links) == 0 && len(f.Badges) == 0
	})
}
