package cli

import (
	"fmt"

	"github.com/usher-mcp/usher/internal/cli/importer"
)

// importOutcome is the JSON of init --from.
type importOutcome struct {
	outcome
	importer.Summary
}

// initFrom writes the settings for the servers in a client's file.
func initFrom(o importer.Options) (report, error) {
	text, summary, err := importer.Import(o)
	if err != nil {
		return report{}, err
	}
	if err := createSettings(o.To, text); err != nil {
		return report{}, err
	}
	return importReport(o.To, summary), nil
}

func importReport(path string, summary importer.Summary) report {
	r := report{value: importOutcome{outcome{path, "written"}, summary}}
	if summary.Merge == nil {
		r.addLines(fmt.Sprintf("Wrote %s, with these servers:", path))
	} else {
		r.addLines(fmt.Sprintf("Wrote %s. Give your client this one URL:", path), "  "+summary.Merge.URL,
			"", "It merges these servers, which also have a path each:")
	}
	var notes []string
	for _, s := range summary.Servers {
		r.rows = append(r.rows, []string{"  " + s.Name, s.Path, describeImported(s)})
		for _, note := range s.Notes {
			notes = append(notes, "  "+s.Name+": "+note)
		}
	}
	for _, note := range summary.Notes {
		notes = append(notes, "  "+note)
	}
	if len(notes) > 0 {
		r.addLines("", "Check these, which the file also says:")
		r.addLines(notes...)
	}
	if len(summary.LeftOut) > 0 {
		r.addLines("", "Left out:")
	}
	for _, entry := range summary.LeftOut {
		r.addLines("  " + entry.Name + ": " + entry.Reason)
	}
	if len(summary.Variables) > 0 {
		r.addLines("", "Set these variables. No value was copied:")
	}
	for _, v := range summary.Variables {
		r.rows = append(r.rows, []string{"  " + v.Name, v.Source})
	}
	r.addLines("", "Until you add rules under `allow`, everyone who can sign in can use every tool.",
		fmt.Sprintf("Read the file, then run `%s`.", serveLine(path)))
	return r
}

func describeImported(s importer.Server) string {
	switch {
	case s.Linked:
		return "a backend, with each user's own account"
	case s.Kind == "backend":
		return "a backend"
	case s.Sandbox:
		return "a command in a sandbox"
	}
	return "a command without a sandbox"
}
