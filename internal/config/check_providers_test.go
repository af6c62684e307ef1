package config

import "testing"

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
