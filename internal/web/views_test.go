package web

import (
	"slices"
	"strings"
	"testing"
)

func TestFormsPostTheirFields(t *testing.T) {
	t.Parallel()
	servers := []ServerChoices{{Choices: []Choice{{Scope: "mcp:tools"}, {Scope: "echo"}}}}
	for _, c := range []struct {
		page Page
		want []string
	}{
		{SignIn{CSRF: "c", Flow: "f", Username: "al"}, []string{"post /login csrf=c flow=f username=al password="}},
		{Consent{CSRF: "c", Flow: "f", Servers: servers}, []string{
			"post /oauth/consent csrf=c flow=f offered= scope=mcp:tools✓ scope=echo✓ decision=deny decision=allow",
			"post /logout csrf=c flow=f",
		}},
		{Connect{User: "al", CSRF: "c"}, []string{"post /logout csrf=c"}},
		{Connect{}, nil},
	} {
		doc, _ := render(t, c.page)
		var got []string
		for _, form := range elements(doc, "form") {
			method, _ := attr(form, "method")
			action, _ := attr(form, "action")
			line := method + " " + action
			for _, field := range elements(form, "input", "button") {
				if name, ok := attr(field, "name"); ok {
					value, _ := attr(field, "value")
					line += " " + name + "=" + value
				}
				if _, ok := attr(field, "checked"); ok {
					line += "✓"
				}
			}
			got = append(got, line)
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%T has the forms %q, want %q", c.page, got, c.want)
		}
	}
}

func TestConsentShowsWhoAsksForWhat(t *testing.T) {
	t.Parallel()
	doc, _ := render(t, Consent{
		User:    "alice",
		Request: Request{ClientName: "Notes app", ClientID: "id-7", RedirectHost: "app.example"},
		Servers: []ServerChoices{{
			Target:  Target{Name: "files", URL: "https://mcp.example/files"},
			Choices: []Choice{{Scope: "s", Title: "Use tools", Description: "All of them"}},
		}},
	})
	for _, want := range []string{
		"Signed in as alice", "Notes app", "id-7", "app.example",
		"files https://mcp.example/files", "Use tools All of them",
	} {
		if !strings.Contains(textOf(doc), want) {
			t.Errorf("the page lacks %q", want)
		}
	}
}

func TestConsentWarnsOnlyOfWhatApplies(t *testing.T) {
	t.Parallel()
	warnings := map[string]Request{
		"self-declared":        {ClientName: "App", SelfDeclared: true},
		"on your own computer": {ClientName: "App", Loopback: true},
		"opens an app":         {ClientName: "App", AppScheme: true},
		"unnamed application":  {},
	}
	for applies, request := range warnings {
		doc, _ := render(t, Consent{Request: request})
		for warning := range warnings {
			if shown := strings.Contains(textOf(doc), warning); shown != (warning == applies) {
				t.Errorf("%+v: %q shown: %v", request, warning, shown)
			}
		}
	}
}

func TestHomeSaysWhatToPasteForEachServer(t *testing.T) {
	t.Parallel()
	servers := []ServerToConnect{{Name: "a", URL: "https://mcp.example/a"}, {Name: "b", URL: "https://mcp.example/b"}}
	doc, _ := render(t, Connect{Servers: servers})
	for _, want := range []string{
		"http a https://mcp.example/a", "http b https://mcp.example/b", "VS Code", "Cursor",
	} {
		if !strings.Contains(textOf(doc), want) {
			t.Errorf("the page lacks %q", want)
		}
	}
}
