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

// sandboxDangers has a section for each server whose arguments lead its users to the data folder.
func (v *visit) sandboxDangers() []web.Section {
	var sections []web.Section
	for _, r := range v.Sandboxes.Reports() {
		if r.Danger != "" {
			alarm := badge("danger", "danger")
			alarm.Text = fmt.Sprintf("The server %s has no sandbox, and %s.", r.Server, r.Danger)
			sections = append(sections, web.Section{Answer: &alarm})
		}
	}
	return sections
}

func sandboxBadges(r *sandbox.Report) []web.Badge {
	switch {
	case r == nil:
		return nil
	case r.Mode == config.SandboxOn:
		return []web.Badge{{Text: "sandboxed", Tone: either(len(r.Warnings) == 0, "calm", "")}}
	case r.Mode == config.SandboxOff:
		return []web.Badge{{Text: "sandbox off"}}
	}
	return []web.Badge{{Text: "no sandbox", Tone: "danger"}}
}

func sandboxFacts(r *sandbox.Report) []web.Fact {
	if r == nil {
		return nil
	}
	state := web.Cell{Badges: sandboxBadges(r)}
	if r.Mode != config.SandboxUnset { // then the warning says it
		state.Note = sentence(r.Reach)
	}
	facts := []web.Fact{{Name: "Sandbox", Cell: state}}
	for _, warning := range r.Warnings {
		facts = append(facts, web.Fact{Name: "Warning", Cell: web.Cell{Text: sentence(warning)}})
	}
	if r.Danger != "" {
		facts = append(facts, web.Fact{Name: "Danger", Cell: web.Cell{Text: sentence(r.Danger)}})
	}
	return facts
}
