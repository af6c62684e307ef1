package console

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/usher-mcp/usher/internal/web"
)

// sentence makes one of an error's text.
func sentence(text string) string {
	first, size := utf8.DecodeRuneInString(text)
	return string(unicode.ToUpper(first)) + strings.TrimSuffix(text[size:], ".") + "."
}

func either[T any](is bool, yes, no T) T {
	if is {
		return yes
	}
	return no
}

// number groups the digits of n, which is not negative.
func number[N int | int64](n N) string {
	if n < 1000 {
		return strconv.Itoa(int(n))
	}
	return fmt.Sprintf("%s,%03d", number(n/1000), n%1000)
}

func count[N int | int64](n N, thing string) string {
	return number(n) + " " + thing + either(n == 1, "", "s")
}

func when(t time.Time) web.Cell {
	return web.Cell{Text: t.UTC().Format("2006-01-02 15:04 UTC"), Tight: true}
}

func badge(text, tone string) web.Cell {
	return web.Cell{Badges: []web.Badge{{Text: text, Tone: tone}}}
}

func status(disabled bool) web.Cell {
	return either(disabled, badge("disabled", "danger"), badge("active", "calm"))
}

// some joins the first of a list that may be very long.
func some(items []string) string {
	const most = 20
	if len(items) > most {
		return fmt.Sprintf("%s and %s more", strings.Join(items[:most], ", "), number(len(items)-most))
	}
	return strings.Join(items, ", ")
}

func fact(name, text string) web.Fact { return web.Fact{Name: name, Cell: web.Cell{Text: text}} }

func code(name, text string) web.Fact {
	return web.Fact{Name: name, Cell: web.Cell{Text: text, Code: true}}
}

func checkbox(name, legend, label, note string, chosen bool) web.Field {
	return web.Field{Name: name, Label: legend, Type: "checkboxes", Options: []web.Option{{Value: "yes", Label: label, Note: note, Chosen: chosen}}}
}

func newPassword(label string) web.Field {
	return web.Field{Name: "new_password", Label: label, Type: "password", Autocomplete: "new-password", Required: true, Hint: "At least 8 characters."}
}
