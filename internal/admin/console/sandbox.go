package console

import (
	"fmt"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/sandbox"
	"github.com/usher-mcp/usher/internal/web"
)

// sandboxOf returns nil for a server that is not a command.
func (v *visit) sandboxOf(s operator.Server) *sandbox.Report {
	if !s.Configured {
		return nil
	}
	return v.Sandboxes.Report(s.Name)
}

// sandboxDangers returns a section for each server whose arguments lead its users to the data folder.
func (v *visit) sandboxDangers() []web.Section {
	var sections []web.Section
	for _, report := range v.Sandboxes.Reports() {
		if report.Danger != "" {
			alarm := badgeCell("danger", web.Danger)
			alarm.Text = fmt.Sprintf("The server %s has no sandbox, and %s.", report.Server, report.Danger)
			sections = append(sections, web.Section{Answer: &alarm})
		}
	}
	return sections
}

func sandboxBadges(report *sandbox.Report) []web.Badge {
	switch {
	case report == nil:
		return nil
	case report.Mode == config.SandboxOn && len(report.Warnings) == 0:
		return []web.Badge{{Text: "sandboxed", Tone: web.Calm}}
	case report.Mode == config.SandboxOn:
		return []web.Badge{{Text: "sandboxed", Tone: web.Warning}}
	case report.Mode == config.SandboxOff:
		return []web.Badge{{Text: "sandbox off", Tone: web.Warning}}
	}
	return []web.Badge{{Text: "no sandbox", Tone: web.Danger}}
}

func sandboxFacts(report *sandbox.Report) []web.Fact {
	if report == nil {
		return nil
	}
	state := web.Cell{Badges: sandboxBadges(report)}
	if report.Mode != config.SandboxUnset { // without the setting, a warning says what the command can reach
		state.Note = sentence(report.Reach)
	}
	facts := []web.Fact{{Name: "Sandbox", Cell: state}}
	for _, warning := range report.Warnings {
		facts = append(facts, textFact("Warning", sentence(warning)))
	}
	if report.Danger != "" {
		facts = append(facts, textFact("Danger", sentence(report.Danger)))
	}
	return facts
}
