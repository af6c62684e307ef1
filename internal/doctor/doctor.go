// Package doctor says why an MCP server's OAuth does not work. Call Run.
//
// It takes the client's steps with the client's code, and goes on where the client would stop.
package doctor

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/client"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// maxDetail bounds a finding, in characters, since a server chooses much of it.
const maxDetail = 800

// exam is one run.
type exam struct {
	cfg    client.Config
	target discover.Target // with the remembered hosts too
	known  string          // the issuer to prefer, if there are several
	http   *http.Client
	trail  *trail
	checks []Check
}

// Run examines the server of cfg. Without login it only reads, from the server and from the store.
// An error means that cfg is wrong or ctx has ended; what is wrong with the server is in the report.
func Run(ctx context.Context, cfg client.Config, login bool) (*Report, error) {
	cfg.Unattended = true // a refused token must not open a second browser
	if cfg.Assertion != nil || cfg.Enterprise != nil {
		cfg.Grant = cmp.Or(cfg.Grant, oauth.GrantName(oauth.GrantAssertion))
	}
	cfg.Grant = cmp.Or(cfg.Grant, oauth.GrantCode)
	e := &exam{cfg: cfg}
	if u, err := url.Parse(cfg.ServerURL); err == nil && u.Scheme == "http" && u.Hostname() != "" && !oauth.IsLoopback(u.Hostname()) {
		e.target.URL = u
		e.fail(ruleTLS, "Serve it over https, and use that URL.", "%s is plain http off loopback, which would expose the token", e.target.Name())
		return e.report(login), nil
	}
	c, err := client.New(cfg)
	if err != nil {
		return nil, err
	}
	if err := e.aim(ctx); err != nil {
		return nil, err
	}
	direct, err := e.target.Client(cfg.Transport)
	if err != nil {
		return nil, err
	}
	if cfg.Transport == nil {
		defer direct.CloseIdleConnections()
	}
	e.trail = &trail{next: direct.Transport}
	e.http = through(direct, e.trail)
	if e.walk(ctx) && login {
		e.logIn(ctx, c)
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return e.report(login), nil
}

// aim sets the target as the client would: what was typed, and what is remembered for the server.
func (e *exam) aim(ctx context.Context) error {
	server, err := discover.ParseServer(e.cfg.ServerURL)
	if err != nil {
		return err
	}
	e.target = discover.Target{URL: server, Strict: e.cfg.StrictHostPin}
	store, state := cmp.Or(e.cfg.Store, client.FileStore("")), new(credfile.Server)
	var file *credfile.File
	data, err := store.Load(ctx)
	if err == nil {
		file, err = credfile.Decode(data)
	}
	if err != nil {
		e.fail(rulePin, "Check credentials.json in USHER_HOME, or in the folder usher of your configuration folder.",
			"cannot read the credentials, which hold the remembered hosts: %v", err)
	} else {
		state = file.Server(oauth.CanonicalResource(server))
	}
	e.known, e.target.Trusted = cmp.Or(e.cfg.Issuer, state.Issuer), state.TrustHosts
	for _, raw := range e.cfg.TrustHosts {
		host, err := discover.ParseHost(raw)
		if err != nil {
			return err
		}
		e.target.Trusted = policy.Union(e.target.Trusted, host)
	}
	return nil
}

// walk takes every step that needs no login, and reports whether the server answered at all.
func (e *exam) walk(ctx context.Context) bool {
	res, err := e.target.Probe(ctx, e.http) //nolint:bodyclose // Probe has closed it
	if err != nil {
		e.fail(ruleTLS, cure(err), "%v", err)
		return false
	}
	found := findings{challenge: discover.ChallengeOf(res)}
	e.resource(ctx, &found)
	e.challenge(res, &found)
	e.scopes(&found)
	if e.server(ctx, &found); found.server != nil {
		e.pkce(&found)
		e.registration(found.server)
		e.iss(found.server)
		e.pin(found.server)
		e.pairing(found.server)
	}
	e.cors(ctx, &found)
	e.reachability(&found)
	e.certificates()
	return true
}

// findings is what discovery has yielded so far. A document is kept even if the client would refuse it.
type findings struct {
	challenge discover.Challenge
	resource  *oauth.ResourceMetadata
	server    *oauth.ServerMetadata
	documents []string // the addresses of those two
	absent    bool     // there is no resource metadata, nor any sign of it
	guessed   bool     // server holds the default endpoints of revision 2025-03-26
}

func (e *exam) pass(r rule, format string, args ...any)      { e.add(r, Pass, "", format, args...) }
func (e *exam) warn(r rule, fix, format string, args ...any) { e.add(r, Warn, fix, format, args...) }
func (e *exam) fail(r rule, fix, format string, args ...any) { e.add(r, Fail, fix, format, args...) }

func (e *exam) add(r rule, s Status, fix, format string, args ...any) {
	e.checks = append(e.checks, Check{r.step, s, e.tidy(fmt.Sprintf(format, args...)), e.tidy(fix), r.spec})
}

// passIfClean passes a step that has no finding yet.
func (e *exam) passIfClean(r rule, format string, args ...any) {
	if !slices.ContainsFunc(e.checks, func(c Check) bool { return c.Step == r.step }) {
		e.pass(r, format, args...)
	}
}

// tidy drops the query of the server's URL, which may hold a secret, and cuts what is too long.
func (e *exam) tidy(text string) string {
	if query := e.target.URL.RawQuery; query != "" {
		text = strings.ReplaceAll(text, "?"+query, "")
	}
	if runes := []rune(text); len(runes) > maxDetail {
		return string(runes[:maxDetail/2]) + " ... " + string(runes[len(runes)-maxDetail/2:])
	}
	return text
}

func (e *exam) report(login bool) *Report {
	r := &Report{Server: e.target.Name()}
	for _, s := range steps {
		before := len(r.Checks)
		for _, c := range e.checks {
			if c.Step == s.step {
				r.Checks = append(r.Checks, c)
			}
		}
		if len(r.Checks) == before && (login || s != ruleLogin && s != ruleTools) {
			r.Skipped = append(r.Skipped, s.step)
		}
	}
	r.OK = r.Count(Fail) == 0
	return r
}
