package config

import (
	"strconv"
	"testing"
)

func TestMaxUnconfirmed(t *testing.T) {
	provider := func(more string) string {
		return "providers: {a: {type: github, client_id: a, client_secret: hush, allow: ['*']" + more + "}}"
	}
	for more, want := range map[string]string{
		"":                       "1d false",
		", max_unconfirmed: 24h": "1d true",
		", max_unconfirmed: 0":   "0 true",
	} {
		p := mustLoad(t, provider(more), Overrides{}).Providers["a"]
		equal(t, formatDuration(p.MaxUnconfirmed)+" "+strconv.FormatBool(p.MaxUnconfirmedSet), want)
	}
	_, err := load(t, provider(", max_unconfirmed: -1h"), Overrides{})
	wantError(t, err, "max_unconfirmed: must be at least 1s")
}

func TestFaultyProvidersDoNotLoad(t *testing.T) {
	const id = "client_id: a, client_secret: hush, "
	const ok = id + "allow: ['*'], "
	for _, tt := range [][2]string{
		{"'a:b': {" + ok + "type: google}", "a provider's name"},
		{"Client: {" + ok + "type: google}", "reserved"},
		{"a: {" + id + "type: google}", "needs allow"},
		{"a: {" + id + "type: google, allow: ['client:x']}", "machine client"},
		{"a: {" + id + "type: github, group_prefix: gh/, allow: ['group:x']}", `"group:gh/x"`},
		{"a: {type: google, client_id: a}", "needs the client_secret"},
		{"a: {" + ok + "type: gitea}", "needs an issuer"},
		{"a: {" + ok + "issuer: 'http://id.example.com'}", "must be an https URL"},
		{"a: {" + ok + "type: microsoft}", "needs tenants"},
		{"a: {" + ok + "type: microsoft, tenants: [common]}", "not a tenant id"},
		{"a: {" + ok + "type: google, scopes: [email]}", "must include openid"},
		{"a: {" + ok + "type: google, trust_hosts: ['*.example.com']}", "must be a host"},
		{"a: {" + ok + "type: github, claims: {groups: x}}", "has no effect"},
	} {
		_, err := load(t, "providers: {"+tt[0]+"}", Overrides{})
		wantError(t, err, tt[1])
	}
}
