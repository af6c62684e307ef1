package config

import (
	"cmp"
	"math"
	"slices"
	"strings"
)

// Fault is one thing that is wrong with the settings.
type Fault struct {
	Place   string // a line of the file, a variable or a flag; it may be empty
	Key     string // the setting or section; it may be empty
	Message string

	position position // zero unless Place is a line of the file
	unread   bool     // the value that the operator wrote is not in the Config
	meant    string   // for an unknown key: the key that was probably meant
	external bool     // the cause is a variable or a file that only this process may lack, or only serving suffers
}

// Error returns one line, as in "usher.yaml:3: tokens.code_ttl: MESSAGE".
func (f Fault) Error() string {
	text := f.Message
	flagRepeatsKey := f.Place == "--"+f.Key
	isVariable := strings.HasPrefix(f.Key, "USHER_") && f.Place == "" // its messages name it
	if f.Key != "" && !flagRepeatsKey && !isVariable {
		text = f.Key + ": " + text
	}
	if f.Place != "" {
		text = f.Place + ": " + text
	}
	return text
}

// Faults is the error of settings that cannot be used. It has at least one Fault.
type Faults []Fault

// Error returns one line for each fault.
func (faults Faults) Error() string {
	lines := make([]string, len(faults))
	for i, f := range faults {
		lines[i] = f.Error()
	}
	return strings.Join(lines, "\n")
}

// position is where a key or an entry of a list begins in the file.
type position struct{ line, column int }

// compare orders positions as the file does. The zero position, of what is not in the file, comes last.
func (p position) compare(other position) int {
	return cmp.Or(
		cmp.Compare(cmp.Or(p.line, math.MaxInt), cmp.Or(other.line, math.MaxInt)),
		cmp.Compare(p.column, other.column))
}

// ErrorOf returns faults as an error, in the file's order and with secrets hidden. It returns nil if there are none.
func (c *Config) ErrorOf(faults Faults) error {
	type finding struct {
		position position
		message  string
	}
	var shown Faults
	seen := map[finding]bool{}
	secrets := c.Secrets()
	for _, f := range faults {
		f.position = cmp.Or(f.position, c.positionOf(f.Key))
		f.Message = secrets.Hide(f.Message)
		// What an anchor holds is decoded again for each alias, but is mended once.
		this := finding{f.position, f.Message}
		if f.position == (position{}) || !seen[this] {
			shown = append(shown, f)
		}
		seen[this] = true
	}
	if len(shown) == 0 {
		return nil
	}
	slices.SortStableFunc(shown, func(a, b Fault) int { return a.position.compare(b.position) })
	return shown
}

// positionOf returns where the file sets key, or the section around it. It is zero if something else set it.
func (c *Config) positionOf(key string) position {
	key = c.sources.nearestSet(key)
	if !strings.HasPrefix(c.sources[key], c.File+":") {
		return position{}
	}
	return c.positions[key]
}
