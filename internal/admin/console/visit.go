package console

import (
	"context"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/web"
)

// visit is one request of somebody who may make it.
type visit struct {
	*Console
	w      http.ResponseWriter
	r      *http.Request
	ctx    context.Context
	person *session.User
	op     *operator.Service // audits in the person's name
	csrf   string
	path   string     // of the page, also while one of its actions runs
	query  url.Values // an action has that of its page
}

func (v *visit) inAdmin() bool { return strings.HasPrefix(v.path, adminPath) }

func (v *visit) here() string { return address(v.path, v.query) }

// with returns the page's address with one parameter changed.
func (v *visit) with(name, value string) string {
	query := maps.Clone(v.query)
	query.Set(name, value)
	return address(v.path, query)
}

// address leaves out the parameters that are empty.
func address(path string, query url.Values) string {
	given := url.Values{}
	for name := range query {
		if value := query.Get(name); value != "" {
			given.Set(name, value)
		}
	}
	return strings.TrimSuffix(path+"?"+given.Encode(), "?")
}

func at(path, name, value string) string { return address(path, url.Values{name: {value}}) }

// asked returns a parameter that somebody typed.
func (v *visit) asked(name string) string { return strings.TrimSpace(v.query.Get(name)) }

func (v *visit) posted(name string) string { return strings.TrimSpace(v.r.PostForm.Get(name)) }

// ticked, words and lines never return nil, which the operator takes for "leave as it is".
func (v *visit) ticked(name string) []string { return append([]string{}, v.r.PostForm[name]...) }

func (v *visit) words(name string) []string {
	return append([]string{}, strings.Fields(v.posted(name))...)
}

func (v *visit) lines(name string) []string {
	lines := []string{}
	for line := range strings.Lines(v.posted(name)) {
		if line = strings.TrimSpace(line); line != "" {
			lines = append(lines, line)
		}
	}
	return lines
}

func (v *visit) form(verb, submit string, fields ...web.Field) *web.Form {
	return &web.Form{Action: address(v.path+"/"+verb, v.query), CSRF: v.csrf, Fields: fields, Submit: submit}
}

func (v *visit) button(verb, text string) web.Button {
	return web.Button{Text: text, Action: address(v.path+"/"+verb, v.query), CSRF: v.csrf}
}

func (v *visit) action(verb, text, effect string) web.Action {
	return web.Action{Effect: effect, Button: v.button(verb, text)}
}

// final is an action that cannot be undone. Its handler calls confirmed.
func (v *visit) final(verb, text, effect string) web.Action {
	a := v.action(verb, text, effect)
	a.Danger, a.Confirm = true, "I am sure"
	return a
}

func (v *visit) confirmed() error {
	if v.posted("confirm") == "" {
		return refuse("This cannot be undone. Tick the box beside the button to go ahead.")
	}
	return nil
}

func refill(f *web.Form, posted url.Values) {
	for i := range f.Fields {
		field := &f.Fields[i]
		if field.Type != "password" {
			field.Value = posted.Get(field.Name)
		}
		for j := range field.Options {
			field.Options[j].Chosen = slices.Contains(posted[field.Name], field.Options[j].Value)
		}
	}
}
