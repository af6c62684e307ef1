package console

import (
	"context"
	"net/http"
	"net/url"
	"strings"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/session"
)

// visit is one request that has passed requireAccess. Every page and every action is given one.
type visit struct {
	*Console
	Config   *config.Config // the settings that were in force when the request came
	w        http.ResponseWriter
	r        *http.Request
	ctx      context.Context
	user     *session.User     // who is signed in
	operator *operator.Service // Console.Operator, with audit events that name the user
	csrf     string            // the value of the csrf field in the page's forms
	path     string            // the page's path, also while one of its actions runs
	query    url.Values        // the page's query, which the addresses of its actions repeat
	flash    session.Flash     // what the last action has left for the page; render sets it
}

func (v *visit) inAdmin() bool { return strings.HasPrefix(v.path, adminPath) }

// param returns a parameter of the query, without the spaces that somebody may have typed around it.
func (v *visit) param(name string) string { return strings.TrimSpace(v.query.Get(name)) }

// posted returns a field of the posted form, without spaces around it.
func (v *visit) posted(name string) string { return strings.TrimSpace(v.r.PostForm.Get(name)) }

// postedPassword returns a field of the posted form exactly as it was typed.
func (v *visit) postedPassword(name string) string { return v.r.PostForm.Get(name) }

// isTicked reports whether the posted form's checkbox of this name was ticked.
func (v *visit) isTicked(name string) bool { return v.posted(name) != "" }

// postedValues returns the values of the ticked checkboxes of this name. Like postedWords and postedLines, it never
// returns nil, which package operator takes for "leave it as it is".
func (v *visit) postedValues(name string) []string { return append([]string{}, v.r.PostForm[name]...) }

// postedWords splits a field of the posted form at spaces.
func (v *visit) postedWords(name string) []string {
	return append([]string{}, strings.Fields(v.posted(name))...)
}

// postedLines returns those lines of a field of the posted form that are not blank.
func (v *visit) postedLines(name string) []string {
	lines := []string{}
	for line := range strings.Lines(v.posted(name)) {
		line = strings.TrimSpace(line)
		if line != "" {
			lines = append(lines, line)
		}
	}
	return lines
}
