package web

import (
	"fmt"
	"strings"
	"testing"
)

func TestTheOutcomeNamesTheToolsThatCanChangeThings(t *testing.T) {
	t.Parallel()
	read := Choice{Title: "read", Tool: true, ReadOnly: true}
	add := Choice{Title: "add", Tool: true}
	drop := Choice{Title: "drop", Tool: true, Destructive: true}
	edit := Choice{Title: "edit", Tool: true, New: true}
	many := func(name string) (choices []Choice) {
		for i := range 300 {
			choices = append(choices, Choice{Title: fmt.Sprint(name, i), Tool: true})
		}
		return choices
	}
	for want, choices := range map[string][]Choice{
		"3 of the 4 tools can change or destroy things: edit, drop, add.": {read, add, drop, edit},
		"This tool can change or destroy things: add.":                    {add},
		"t10, t11 and 288 more.":                                          many("t"),
		"longlong0 and 299 more.":                                         many(strings.Repeat("long", 24)),
		"The tools are not known yet, and may change":                     {{ToolSet: true}},
		"No tool is asked for.":                                           {{Title: "Use prompts"}},
	} {
		for _, offer := range []Offer{
			{{Choices: choices}},
			{{Members: []MemberChoices{{ServerChoices: ServerChoices{Choices: choices}}}}},
		} {
			offer.NameRisks()
			doc, _ := render(t, Consent{Servers: offer})
			text := strings.Join(strings.Fields(textOf(elements(doc, "main")[0])), " ")
			if !strings.Contains(text, want) {
				t.Errorf("the page lacks %q", want)
			}
		}
	}
}

func TestTheStylesheetCanStrikeOutEachNamedTool(t *testing.T) {
	t.Parallel()
	for place := 1; place <= maxNamed; place++ {
		if !strings.Contains(style, fmt.Sprintf("input.named%d:not(:checked)", place)) {
			t.Errorf("no rule for the place %d", place)
		}
	}
}
