package offer

import (
	"strings"

	"github.com/usher-mcp/usher/internal/support/visible"
)

// briefAndFull returns about one line of a tool's description: its first sentence, if that is short enough.
// If the line leaves something out, full is the longer text that opens in its place.
func briefAndFull(description string) (brief, full string) {
	const maxBrief, maxFull = 72, 700
	oneLine := strings.Join(strings.Fields(description), " ")
	brief = visible.Shorten(oneLine, maxBrief)
	if brief == oneLine {
		return brief, ""
	}
	sentence, _, _ := strings.Cut(oneLine, ". ")
	if visible.Shorten(sentence, maxBrief) == sentence {
		brief = sentence + "."
	}
	return brief, visible.Shorten(oneLine, maxFull)
}
