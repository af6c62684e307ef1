package operator

import (
	"strings"

	"github.com/rogpeppe/go-internal/diff"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/support/visible"
)

// DifferenceGap stands in a difference for lines that are the same, and have been left out.
const DifferenceGap = "..."

// differenceLines compares two definitions of a tool. accepted is empty if there is none.
func differenceLines(accepted, waiting string) []string {
	unified := diff.Diff("accepted", definitionText(accepted), "waiting", definitionText(waiting))
	_, hunks, _ := strings.Cut(string(unified), "\n@@")
	_, hunks, _ = strings.Cut(hunks, "\n") // the rest of the first hunk's header
	var lines []string
	for line := range strings.Lines(hunks) {
		if strings.HasPrefix(line, "@@") {
			line = DifferenceGap
		}
		lines = append(lines, visible.Line(strings.TrimSuffix(line, "\n")))
	}
	if len(lines) == 0 { // the store keeps bytes that are not UTF-8 as U+FFFD
		return []string{"+(It differs only in bytes that are not UTF-8.)"}
	}
	return lines
}

func definitionText(definition string) []byte {
	if definition == "" {
		return nil
	}
	return []byte(mcpwire.IndentDefinition([]byte(definition)) + "\n")
}
