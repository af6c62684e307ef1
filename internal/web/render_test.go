package web

import (
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/html"
)

// everyPage returns each view with text in all of its fields.
func everyPage(text string) map[string]Page {
	target := Target{text, text, text}
	request := Request{
		ClientName:   text,
		ClientID:     text,
		SelfDeclared: true,
		RedirectHost: text,
		Loopback:     true,
		Targets:      []Target{target},
	}
	links := []Link{{Text: text, To: text}}
	options := []Option{{Value: text, Label: text, Note: text}}
	button := Button{Text: text, Action: text, Of: text, Name: text, Value: text, Confirm: text, CSRF: text}
	cell := Cell{Text: text, To: text, Note: text, Badges: []Badge{{text, Tone(text)}}, Links: links, Button: &button}
	table := &Table{Columns: []string{text}, Rows: [][]Cell{{cell}}, First: text, Next: text}
	form := &Form{Action: text, CSRF: text, Submit: text}
	for _, kind := range []string{"", "hidden", "textarea", "select", "checkboxes"} {
		field := Field{Name: text, Label: text, Type: kind, Value: text, Hint: text, Options: options}
		form.Fields = append(form.Fields, field)
	}
	section := Section{
		Heading: text,
		Text:    text,
		Figures: []Cell{cell},
		Facts:   []Fact{{text, cell}},
		Views:   links,
		Alerts:  []Alert{{Badge{text, Tone(text)}, text, text, links[0]}},
		Plots:   &Plots{[]Plot{{Heading: text, Summary: text, From: text, Bars: []Bar{{text, 1, 1}}}}, table},
		Form:    form,
		Answer:  &cell,
		Table:   table,
		Actions: []Action{{text, button}},
	}
	choices := []Choice{{Scope: text, Title: text, Description: text}}
	servers := []ServerChoices{{Target: target, Offered: text, Choices: choices}}
	account := LinkedAccount{text, Badge{text, Tone(text)}, text, text, text, text, true}
	toConnect := ServerToConnect{text, text, text, []ToolName{{Name: text}}, []string{text}}
	return map[string]Page{
		"linking": Linking{
			LinkForms: LinkForms{CSRF: text, Page: text, Accounts: []LinkedAccount{account}},
			User:      text,
			Notice:    text,
			Error:     text,
			Consented: &Consented{Request: &request, Action: text, Flow: text},
		},
		"panel": Panel{
			Title:    text,
			Tabs:     links,
			Links:    links,
			Notice:   text,
			Error:    text,
			Secret:   text,
			Sections: []Section{section},
			User:     text,
			CSRF:     text,
		},
		"invited": NewPassword{Action: text, CSRF: text, Token: text, User: text, Email: text, Error: text},
		"sign-in": SignIn{CSRF: text, Flow: text, Request: &request, Username: text, Error: text},
		"consent": Consent{CSRF: text, Flow: text, User: text, Request: request, Servers: servers},
		"problem": Problem{Title: text, Message: text, Advice: text, Code: text, ID: text, Link: text, LinkHost: text},
		"home":    Connect{Servers: []ServerToConnect{toConnect}, User: text, CSRF: text},
	}
}

func render(t *testing.T, page Page) (*html.Node, http.Header) {
	t.Helper()
	w := httptest.NewRecorder()
	Render(w, httptest.NewRequest(http.MethodGet, "/", nil), http.StatusTeapot, page)
	if w.Code != http.StatusTeapot {
		t.Fatalf("status %d: %s", w.Code, w.Body)
	}
	doc, err := html.Parse(w.Body)
	if err != nil {
		t.Fatal(err)
	}
	return doc, w.Header()
}

func elements(root *html.Node, tags ...string) (found []*html.Node) {
	for n := range root.Descendants() {
		if n.Type == html.ElementNode && slices.Contains(tags, n.Data) {
			found = append(found, n)
		}
	}
	return found
}

func attr(n *html.Node, name string) (string, bool) {
	for _, a := range n.Attr {
		if a.Key == name {
			return a.Val, true
		}
	}
	return "", false
}

func textOf(root *html.Node) string {
	var b strings.Builder
	for n := range root.Descendants() {
		if n.Type == html.TextNode {
			b.WriteString(n.Data)
		}
	}
	return b.String()
}

func TestPagesCarryTheirProtectiveHeaders(t *testing.T) {
	t.Parallel()
	for name, page := range everyPage("x") {
		doc, header := render(t, page)
		hash := sha256.Sum256([]byte(textOf(elements(doc, "style")[0])))
		policy := "default-src 'none'; style-src 'sha256-" + base64.StdEncoding.EncodeToString(hash[:]) +
			"'; img-src data:; base-uri 'none'; frame-ancestors 'none'"
		scripts := elements(doc, "script")
		if hasCopyButtons := name == "home" || name == "panel"; hasCopyButtons != (len(scripts) > 0) {
			t.Errorf("%s has %d scripts", name, len(scripts))
		}
		for _, script := range scripts {
			hash := sha256.Sum256([]byte(textOf(script)))
			policy += "; script-src 'sha256-" + base64.StdEncoding.EncodeToString(hash[:]) + "'"
		}
		for key, want := range map[string]string{
			"Content-Type":               "text/html; charset=utf-8",
			"Cache-Control":              "no-store",
			"X-Content-Type-Options":     "nosniff",
			"X-Frame-Options":            "DENY",
			"Referrer-Policy":            "same-origin",
			"Cross-Origin-Opener-Policy": "",
			"Content-Security-Policy":    policy,
		} {
			if got := header.Get(key); got != want {
				t.Errorf("%s: %s is %q, want %q", name, key, got, want)
			}
		}
	}
}

func TestSuppliedTextStaysText(t *testing.T) {
	t.Parallel()
	const markup = `"'></title></code><script>alert(1)</script><b onclick=x {{.}} &amp;`
	structure := func(doc *html.Node) (names []string) {
		for n := range doc.Descendants() {
			if n.Type == html.ElementNode {
				names = append(names, n.Data)
				for _, a := range n.Attr {
					names = append(names, "@"+a.Key)
				}
			}
		}
		return names
	}
	for name, page := range everyPage(markup) {
		got, _ := render(t, page)
		want, _ := render(t, everyPage("x")[name])
		if !slices.Equal(structure(got), structure(want)) {
			t.Errorf("%s: the text changed the page's structure: %v", name, structure(got))
		}
		if !strings.Contains(textOf(got), markup) {
			t.Errorf("%s does not show the text as given", name)
		}
	}
}

func TestProblemNeverLinksToScript(t *testing.T) {
	t.Parallel()
	for link, kept := range map[string]bool{
		"https://app.example/cb?error=x&state=a%2Bb": true,
		"JavaScript:alert(1)":                        false,
	} {
		doc, _ := render(t, Problem{Title: "No", Link: link, LinkHost: "app.example"})
		if href, _ := attr(elements(doc, "a")[0], "href"); (href == link) != kept {
			t.Errorf("the link %q became %q", link, href)
		}
	}
}

func TestEveryVisibleFieldHasALabel(t *testing.T) {
	t.Parallel()
	for name, page := range everyPage("x") {
		doc, _ := render(t, page)
		for _, input := range elements(doc, "input") {
			kind, _ := attr(input, "type")
			id, _ := attr(input, "id")
			labelled := slices.ContainsFunc(elements(doc, "label"), func(label *html.Node) bool {
				target, ok := attr(label, "for")
				return label == input.Parent || ok && target == id
			})
			_, isHidden := attr(input, "hidden")
			if kind != "hidden" && !isHidden && !labelled {
				t.Errorf("%s: no label for %v", name, input.Attr)
			}
		}
	}
}
