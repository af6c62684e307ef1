package config

import "strings"

// Nearest returns the candidate of which word is most likely a misspelling, or "" if none is near.
func Nearest(word string, candidates []string) string {
	best, _ := nearest(word, candidates)
	return best
}

// nearest returns the candidate of which word is most likely a misspelling, and how many edits lie between them.
// Letter case, hyphens and underscores do not count. It returns "" if no candidate is near.
func nearest(word string, candidates []string) (best string, edits int) {
	word = fold(word)
	allowed := 2
	if len(word) <= 4 { // two edits turn most short words into others
		allowed = 1
	}
	edits = allowed + 1
	for _, candidate := range candidates {
		folded := fold(candidate)
		if len(word) > len(folded)+allowed {
			continue
		}
		distance := editDistance(word, folded)
		if distance < edits {
			best, edits = candidate, distance
		}
	}
	return best, edits
}

var separators = strings.NewReplacer("_", "", "-", "", " ", "")

// fold makes accessTTL, access-ttl and ACCESS_TTL the same word.
func fold(name string) string { return separators.Replace(strings.ToLower(name)) }

// editDistance counts the insertions, deletions, replacements and swaps of neighbours that turn a into b.
func editDistance(a, b string) int {
	// d[i][j] is the distance between a[:i] and b[:j].
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			if i == 0 || j == 0 {
				d[i][j] = i + j
				continue
			}
			replacement := 1
			if a[i-1] == b[j-1] {
				replacement = 0
			}
			d[i][j] = min(d[i-1][j]+1, d[i][j-1]+1, d[i-1][j-1]+replacement)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				d[i][j] = min(d[i][j], d[i-2][j-2]+1)
			}
		}
	}
	return d[len(a)][len(b)]
}
