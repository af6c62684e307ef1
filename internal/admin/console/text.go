package console

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// sentence gives an error's text a capital letter and a full stop.
func sentence(text string) string {
	first, size := utf8.DecodeRuneInString(text)
	return string(unicode.ToUpper(first)) + strings.TrimSuffix(text[size:], ".") + "."
}

// formatNumber groups the digits of n, which is not negative, as in 12,345.
func formatNumber[N int | int64](n N) string {
	if n < 1000 {
		return strconv.Itoa(int(n))
	}
	return fmt.Sprintf("%s,%03d", formatNumber(n/1000), n%1000)
}

// plural returns the form of noun that follows the number n.
func plural[N int | int64](n N, noun string) string {
	if n == 1 {
		return noun
	}
	return noun + "s"
}

// shortList joins the first items of a list that may be very long, and counts the rest.
func shortList(items []string) string { return joinFirst(items, 20, ", ") }

// joinFirst joins at most limit items, and counts the rest.
func joinFirst(items []string, limit int, separator string) string {
	if len(items) > limit {
		return fmt.Sprintf("%s and %s more", strings.Join(items[:limit], separator), formatNumber(len(items)-limit))
	}
	return strings.Join(items, separator)
}
