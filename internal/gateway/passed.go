package gateway

import (
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
)

// A client may ask for less than its rights with a header or a parameter, such as X-Read-Only. This file passes
// on those that pass_headers and pass_query name, and tells the operator of the others.

// passHeader passes on a header that the backend does not get by default, if the settings name it.
func (x *exchange) passHeader(name string, values []string) error {
	if !x.server.passesHeader(name) {
		x.noteDroppedHeader(name)
		return nil
	}
	x.out.Header[name] = values
	return x.checkHoldsNoToken("the header "+name, values)
}

func (s *server) passesHeader(name string) bool {
	return slices.ContainsFunc(s.config.PassHeaders, func(named string) bool { return strings.EqualFold(named, name) })
}

// passQuery passes on the parameters that the settings name.
func (x *exchange) passQuery() error {
	if x.HTTP.URL.RawQuery == "" {
		return nil
	}
	named := x.server.config.PassQuery
	query, err := url.ParseQuery(x.HTTP.URL.RawQuery)
	if err != nil && len(named) > 0 { // the part that cannot be read may be the one that restricts the call
		return oauth.Errorf(oauth.InvalidRequest, "the query cannot be read; percent-encode its values")
	}
	for name, values := range query {
		if !slices.Contains(named, name) {
			x.noteDroppedParameter(name)
			delete(query, name)
			continue
		}
		if err := x.checkHoldsNoToken("the parameter "+name, values); err != nil {
			return err
		}
	}
	x.out.Query = query
	return nil
}

// checkHoldsNoToken keeps the client's token from the backend, under whatever name it comes.
func (x *exchange) checkHoldsNoToken(where string, values []string) error {
	if slices.ContainsFunc(values, func(value string) bool { return strings.Contains(value, x.Token) }) {
		return oauth.Errorf(oauth.InvalidRequest, "%s holds the access token; send that only in Authorization", where)
	}
	return nil
}

var (
	// routineHeader matches what browsers, HTTP libraries and proxies add by themselves.
	routineHeader = regexp.MustCompile(`^(Cache-Control|Pragma|Referer|Priority|Dnt|Cdn-Loop|Sentry-Trace|B3|` +
		`(Cf|Cloudfront|Fly|Ngrok|X-Amzn?|X-B3|X-Datadog)-.*|X-(Request-Id|Scheme|Cloud-Trace-Context))$`)
	// plainName matches a name that is unlikely to be a key which the client has put in the wrong place.
	plainName = regexp.MustCompile(`^[A-Za-z_.\[\]-]{1,40}\d{0,2}[A-Za-z_.\[\]-]{0,20}$`)
)

// isUsualHeader spares the usual request, from a library or a browser and through a proxy, the regular expressions.
func isUsualHeader(name string) bool {
	switch name {
	case "Authorization", "Dpop", "Content-Type", "Content-Length", "Accept-Encoding", "Connection",
		"Origin", "Cookie", "X-Real-Ip", mcpwire.HeaderSession:
		return true
	}
	return strings.HasPrefix(name, "X-Forwarded-") || strings.HasPrefix(name, "Sec-")
}

func (x *exchange) noteDroppedHeader(name string) {
	if !isUsualHeader(name) && !routineHeader.MatchString(name) && config.IsPassableHeader(name) {
		x.logDropped("header", name, "pass_headers")
	}
}

func (x *exchange) noteDroppedParameter(name string) {
	if config.IsPassableParameter(name) {
		x.logDropped("parameter", name, "pass_query")
	}
}

func (x *exchange) logDropped(kind, name, setting string) {
	s := x.server
	if !plainName.MatchString(name) {
		name = "(a name that may be a secret)"
	}
	if !s.dropped.Take(kind + " " + name) {
		return
	}
	advice := "to pass it on, name it in " + setting
	if s.isMerge() {
		advice += " of the member that is to get it"
	} else if s.config.Backend == "" {
		advice = setting + " is only for a server with a backend"
	}
	s.log.WarnContext(x.HTTP.Context(), "a client's "+kind+" does not reach the server; "+advice,
		"server", s.name, kind, name, "user", x.Caller.User, "client", x.Caller.ClientID)
}
