package config

import (
	"fmt"
	"math"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/policy"
)

const day = 24 * time.Hour

// setScalar parses text as a value of to's type, and stores it in to.
// It returns false if text is no such value, and to is then not to be used.
func setScalar(to reflect.Value, text string) (ok bool) {
	word := strings.ToLower(strings.TrimSpace(text))
	switch target := to.Addr().Interface().(type) {
	case *string:
		*target = text
		return true
	case *bool:
		*target, ok = parseBool(word)
		return ok
	case *int:
		n, err := strconv.Atoi(word)
		*target = n
		return err == nil
	case *Size:
		*target, ok = parseSize(word)
		return ok
	case *policy.Number:
		if !policy.Number(word).IsValid() {
			return false
		}
		*target = policy.Number(word)
		return true
	case *float64:
		n, err := strconv.ParseFloat(word, 64)
		*target = n
		return err == nil && !math.IsNaN(n) && !math.IsInf(n, 0)
	case *time.Duration:
		// A duration keeps its letter case, so that 1M, which may mean a month, is not read as a minute.
		*target, ok = ParseDuration(strings.ReplaceAll(text, " ", ""))
		return ok
	}
	return false
}

func parseBool(word string) (value, ok bool) {
	switch word {
	case "true", "yes", "on", "1":
		return true, true
	case "false", "no", "off", "0":
		return false, true
	}
	return false, false
}

// describeType says in words what v takes.
func describeType(v reflect.Value) string {
	if v.Type() == reflect.TypeFor[time.Duration]() {
		return "a duration such as 90s, 15m, 12h or 30d"
	}
	if v.Type() == reflect.TypeFor[Size]() {
		return "a size such as 512KiB or 16MiB"
	}
	if v.Type() == reflect.TypeFor[policy.Number]() {
		return "a number in plain decimal digits, such as 100 or 0.5"
	}
	if v.Type() == reflect.TypeFor[policy.Value]() {
		return "a pattern, a number, true or false"
	}
	if v.Type() == reflect.TypeFor[Merge]() {
		return mergeForms
	}
	switch v.Kind() {
	case reflect.Bool:
		return "true or false"
	case reflect.Int:
		return "a whole number"
	case reflect.Float64:
		return "a number such as 20 or 0.5"
	case reflect.Slice:
		return "a list such as [a, b]"
	case reflect.Struct, reflect.Map:
		return "a section, with its `key: value` lines indented below it"
	}
	return "one piece of text"
}

var leadingDays = regexp.MustCompile(`^(\d{1,6})d(\d.*)?$`)

// ParseDuration is time.ParseDuration, but also takes whole days in front, as in 30d or 1d12h.
func ParseDuration(text string) (time.Duration, bool) {
	match := leadingDays.FindStringSubmatch(text)
	if match != nil {
		days, _ := strconv.Atoi(match[1]) // six digits at most
		text = fmt.Sprintf("%dh%s", days*24, match[2])
	}
	d, err := time.ParseDuration(text)
	return d, err == nil
}

// formatDuration writes d as the file would.
func formatDuration(d time.Duration) string {
	switch {
	case d == 0:
		return "0"
	case d%day == 0:
		return fmt.Sprintf("%dd", d/day)
	case d%time.Hour == 0:
		return fmt.Sprintf("%dh", d/time.Hour)
	case d%time.Minute == 0:
		return fmt.Sprintf("%dm", d/time.Minute)
	}
	return d.String()
}
