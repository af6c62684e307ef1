package console

import (
	"maps"
	"net/url"
	"strings"
)

// urlOf joins a path and a query. It leaves out the parameters that are empty.
func urlOf(path string, query url.Values) string {
	given := url.Values{}
	for name := range query {
		value := query.Get(name)
		if value != "" {
			given.Set(name, value)
		}
	}
	return strings.TrimSuffix(path+"?"+given.Encode(), "?")
}

// urlWith is urlOf for a query of one parameter.
func urlWith(path, name, value string) string { return urlOf(path, url.Values{name: {value}}) }

// pageURL returns the address of the page, with its query.
func (v *visit) pageURL() string { return urlOf(v.path, v.query) }

// pageURLWith returns the address of the page with one parameter changed.
func (v *visit) pageURLWith(name, value string) string {
	query := maps.Clone(v.query)
	query.Set(name, value)
	return urlOf(v.path, query)
}

// actionURL returns the address to which the form of one of the page's actions posts.
func (v *visit) actionURL(verb string) string { return urlOf(v.path+"/"+verb, v.query) }
