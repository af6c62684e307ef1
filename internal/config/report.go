package config

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/policy"
)

// Setting is one value in force, as reports show it.
type Setting struct {
	Key     string `json:"key"`
	Value   string `json:"value"`
	Source  string `json:"source"`            // a line of the file, a variable, a flag, or "default"
	Meaning string `json:"meaning,omitempty"` // of a list that stands for all or for none

	Entries []string `json:"-"` // Value in its parts, if it is several rules or the like
}

// Settings lists every value in force. Secrets are hidden, and so are the queries of URLs.
func (c *Config) Settings() (settings []Setting) {
	for _, f := range c.allSettings() {
		entries := c.shownEntries(f)
		settings = append(settings, Setting{
			Key:     f.key,
			Value:   strings.Join(entries, "; "),
			Source:  cmp.Or(c.sources[f.key], "default"),
			Meaning: meaningOf(f),
			Entries: entries,
		})
	}
	return settings
}

// shownEntries returns f's value without anything that may be a secret. It is empty for a list that is absent.
func (c *Config) shownEntries(f field) []string {
	isCollection := f.value.Kind() == reflect.Map || f.value.Kind() == reflect.Slice
	switch {
	case f.secret && !f.value.IsZero():
		return []string{"(hidden)"}
	case f.value.Kind() == reflect.String:
		return []string{c.shownText(f.key, f.value.String())}
	case isCollection && f.value.IsNil() && absenceDiffersFromEmpty(f.key):
		return nil
	case isCollection && f.value.Len() == 0:
		return []string{"[]"}
	}
	return formatEntries(f.value)
}

// shownText returns text, the value of key, as the file has it and without the query of a URL.
func (c *Config) shownText(key, text string) string {
	text = cmp.Or(c.asWritten(key), text)
	address, _, hasQuery := strings.Cut(text, "?")
	if hasQuery && strings.Contains(address, "://") {
		return address + "?(hidden)"
	}
	return text
}

func absenceDiffersFromEmpty(key string) bool {
	return isWithin(key, "servers") || key == "registration.resources" || isProviderScopes(key)
}

func isProviderScopes(key string) bool { return isWithin(key, "providers") && nameOf(key) == "scopes" }

// meaningOf says whether a list that is absent, empty or "*" stands for all or for none. Else it returns "".
func meaningOf(f field) string {
	if f.value.Kind() != reflect.Slice {
		return ""
	}
	entries, _ := f.value.Interface().([]string)
	_, isRules := f.value.Interface().([]policy.Rule)
	switch {
	case f.key == "cors.origins" && slices.Contains(entries, "*"):
		return "all origins"
	case f.value.Len() > 0:
		return ""
	case isRules && f.value.IsNil():
		return "all: everyone may use everything"
	case isRules:
		return "none: nobody may use anything"
	case f.key == "registration.resources" && f.value.IsNil():
		return "all servers"
	case f.key == "client_metadata.allow_domains":
		return "all domains"
	case strings.HasSuffix(f.key, ".user_auth.oauth.scopes"):
		return "those that the server names"
	case isProviderScopes(f.key) && f.value.IsNil():
		return "chosen by the provider's type"
	}
	return "none"
}

// formatEntries writes a value in words, with an entry for each of its rules, tools or keys.
func formatEntries(value reflect.Value) (entries []string) {
	switch v := value.Interface().(type) {
	case time.Duration:
		return []string{formatDuration(v)}
	case []string:
		return []string{"[" + strings.Join(v, ", ") + "]"}
	case policy.Rule:
		return []string{describeRule(v)}
	case policy.Approval:
		return []string{describeApproval(v)}
	case policy.Limit:
		return []string{describeLimit(v)}
	case policy.Tool:
		return []string{describeTool(v)}
	case policy.Exchange:
		return []string{describeExchange(v)}
	case fmt.Stringer:
		return []string{v.String()}
	}
	switch value.Kind() {
	case reflect.Slice:
		for _, entry := range value.Seq2() {
			entries = append(entries, strings.Join(formatEntries(entry), ", "))
		}
	case reflect.Map, reflect.Struct:
		for _, f := range fieldsOf(value) {
			entries = append(entries, f.key+": "+strings.Join(formatEntries(f.value), ", "))
		}
	default:
		entries = []string{fmt.Sprint(value.Interface())}
	}
	return entries
}
