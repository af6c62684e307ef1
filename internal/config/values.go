package config

import (
	"fmt"
	"math"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

// setScalar reports whether text is a value of to's type, and if so sets it.
func setScalar(to reflect.Value, text string) (ok bool) {
	word := strings.ToLower(strings.TrimSpace(text))
	var err error
	switch p := to.Addr().Interface().(type) {
	case *string:
		*p = text
	case *bool:
		*p = word == "true" || word == "yes" || word == "on" || word == "1"
		return *p || word == "false" || word == "no" || word == "off" || word == "0"
	case *int:
		*p, err = strconv.Atoi(word)
	case *float64:
		*p, err = strconv.ParseFloat(word, 64)
		return err == nil && !math.IsNaN(*p) && !math.IsInf(*p, 0)
	case *time.Duration:
		*p, ok = ParseDuration(strings.ReplaceAll(text, " ", "")) // not word: 1M may mean a month
		return ok
	default:
		return false
	}
	return err == nil
}

// kindOf says in words what v takes.
func kindOf(v reflect.Value) string {
	if v.Type() == reflect.TypeFor[time.Duration]() {
		return "a duration such as 90s, 15m, 12h or 30d"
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

// ParseDuration is time.ParseDuration, with whole days in front.
func ParseDuration(text string) (time.Duration, bool) {
	if m := leadingDays.FindStringSubmatch(text); m != nil {
		days, _ := strconv.Atoi(m[1]) // six digits at most
		text = fmt.Sprintf("%dh%s", days*24, m[2])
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
