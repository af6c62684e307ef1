// Package web renders Usher's pages: plain HTML forms, with nothing to fetch,
// and no script but that of the copy buttons.
// Fill in a view, such as SignIn, and call Render.
//
// A new page is a struct with a file method, and that file in templates/. The
// file defines "title" and "main", and may define "width" as "wide". The pages of
// /account and /admin are all one view, Panel; package console says how to add one.
//
// The templates name the fields of the views, which the compiler does not check.
// After renaming a field, search layout.html, parts/ and templates/ for it.
// They write each address of Usher's own as {{own "/path"}}; see Site.
package web

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"html/template"
	"io/fs"
	"log/slog"
	"net/http"
	"path"
	"strings"
)

// Page is one of this package's views.
type Page interface {
	// file names the page's template.
	file() string
}

// pageWithCopyButtons is a Page that may run copy.js; see parts/copy.html. No other page may run any script.
type pageWithCopyButtons interface {
	HasCopyButtons() bool
}

func (SignIn) file() string  { return "signin.html" }
func (Consent) file() string { return "consent.html" }
func (Problem) file() string { return "problem.html" }
func (Device) file() string  { return "device.html" }
func (Panel) file() string   { return "panel.html" }

var (
	//go:embed layout.html parts/*.html templates/*.html styles/*.css copy.js
	files embed.FS

	style  = readInline("styles/*.css") // base.css is the first
	script = readInline("copy.js")

	// The policy has no form-action: Chromium applies it to the redirects after a
	// post, and those of the consent form end at the client.
	contentPolicy = "default-src 'none'; style-src " + hashSource(style) +
		"; img-src data:; base-uri 'none'; frame-ancestors 'none'"
	contentPolicyWithScript = contentPolicy + "; script-src " + hashSource(script)
)

// readInline joins the files that match pattern, in the order of their names.
func readInline(pattern string) string {
	var all strings.Builder
	names, _ := fs.Glob(files, pattern) // only a malformed pattern fails
	for _, name := range names {
		text, _ := files.ReadFile(name) // it is embedded
		all.Write(text)
	}
	// A browser hashes the text after dropping the CRs that a Windows checkout adds.
	return strings.ReplaceAll(all.String(), "\r", "")
}

// hashSource returns what allows an inline stylesheet or script in a Content-Security-Policy.
func hashSource(inline string) string {
	hash := sha256.Sum256([]byte(inline))
	return "'sha256-" + base64.StdEncoding.EncodeToString(hash[:]) + "'"
}

func contentPolicyOf(page Page) string {
	if p, ok := page.(pageWithCopyButtons); ok && p.HasCopyButtons() {
		return contentPolicyWithScript
	}
	return contentPolicy
}

// parseTemplates returns the template of each page by its file name. own completes an address of Usher's own.
func parseTemplates(own func(string) string) map[string]*template.Template {
	funcs := template.FuncMap{
		"style":  func() template.CSS { return template.CSS(style) },
		"script": func() template.JS { return template.JS(script) },
		"own":    own,
	}
	layout := template.Must(template.New("layout.html").Funcs(funcs).ParseFS(files, "layout.html", "parts/*.html"))
	names, _ := fs.Glob(files, "templates/*.html") // only a malformed pattern fails
	parsed := make(map[string]*template.Template, len(names))
	for _, name := range names {
		page := template.Must(layout.Clone()) // each page defines the same names, and so needs its own copy
		parsed[path.Base(name)] = template.Must(page.ParseFS(files, name))
	}
	return parsed
}

// Render writes page as the whole response. It sets no
// Cross-Origin-Opener-Policy, which would cut a pop-up off from the client that
// opened it, and make that client report a cancelled sign-in.
func Render(w http.ResponseWriter, r *http.Request, status int, page Page) {
	h := w.Header()
	h.Set("Cache-Control", "no-store")
	h.Set("Content-Security-Policy", contentPolicyOf(page))
	h.Set("Referrer-Policy", "same-origin") // with no-referrer, forms would post "Origin: null"
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("X-Frame-Options", "DENY")

	var body bytes.Buffer // so that a template that fails halfway sends no half page
	if err := siteOf(r).templates[page.file()].Execute(&body, page); err != nil {
		slog.Error("cannot render a page", "page", page.file(), "error", err)
		http.Error(w, "Usher could not show this page. Its log has the cause.", http.StatusInternalServerError)
		return
	}
	h.Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = body.WriteTo(w) // this fails only if the browser has left
}
