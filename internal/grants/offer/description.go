package offer

import (
	"strings"

	"github.com/usher-mcp/usher/internal/support/visible"
)

// splitDescription returns the beginning of a tool's description, which fits about one line, and what the page shows
// of the rest. The beginning is the first sentence, if that is short enough.
func splitDescription(description string) (brief, more string) {
	const maxBrief, maxMore = 72, 600
	oneLine := strings.Join(strings.Fields(description), " ")
	sentence, rest, _ := strings.Cut(oneLine, ". ")
	brief = visible.Shorten(oneLine, maxBrief)
	switch {
	case brief == oneLine:
		return brief, ""
	case visible.Shorten(sentence, maxBrief) == sentence:
		return sentence + ".", visible.Shorten(rest, maxMore)
	}
	rest = strings.TrimPrefix(oneLine, strings.TrimSuffix(brief, "…"))
	return brief, visible.Shorten(strings.TrimLeft(rest, ".,;:"), maxMore)
}
