package offer

import (
	"strings"
	"unicode/utf8"
)

// splitDescription returns the beginning of a tool's description, which fits about one line, and what the page shows
// of the rest. The beginning is the first sentence, if that is short enough.
func splitDescription(description string) (brief, more string) {
	const maxBrief, maxMore = 72, 600
	oneLine := strings.Join(strings.Fields(description), " ")
	brief, more = cutAtWord(oneLine, maxBrief)
	if more == "" {
		return brief, ""
	}
	sentence, _, isWhole := strings.Cut(brief+" ", ". ")
	if isWhole {
		brief = sentence + "."
		more = strings.TrimSpace(oneLine[len(brief):])
	} else {
		brief += "…"
	}
	more, rest := cutAtWord(more, maxMore)
	if rest != "" {
		more += "…"
	}
	return brief, more
}

// cutAtWord cuts text at the last space within maxRunes. Only text without one, as Chinese is, is cut inside a word.
func cutAtWord(text string, maxRunes int) (head, rest string) {
	if utf8.RuneCountInString(text) <= maxRunes {
		return text, ""
	}
	runes := []rune(text)
	space := strings.LastIndex(string(runes[:maxRunes+1]), " ")
	if space < 0 {
		return string(runes[:maxRunes]), string(runes[maxRunes:])
	}
	return text[:space], text[space+1:]
}
