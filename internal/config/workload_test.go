package config

import "testing"

func TestWorkloadsThatMustNotLoad(t *testing.T) {
	const issuer, client, claims = "issuer: 'https://ci.example.com', ", "client: ci, ", "claims: {sub: job}"
	const everybody = "would admit every job"
	for rule, want := range map[string]string{
		issuer + client:                                                  everybody,
		issuer + client + "audience: usher":                              everybody,
		issuer + client + "claims: {sub: '*'}":                           everybody,
		issuer + client + "claims: {sub: '*:*/*'}":                       everybody,
		issuer + client + "claims: {aud: usher, iss: 'https://*'}":       everybody,
		issuer + client + "claims: {sub: job, ref: ''}":                  "claims.ref: is empty",
		issuer + claims:                                                  "needs a client",
		client + claims:                                                  "needs the issuer",
		"issuer: 'http://ci.example.com', " + client + claims:            "issuer: must be an https URL",
		issuer + "jwks_uri: 'http://ci.example.com', " + client + claims: "jwks_uri: must be an https URL",
	} {
		_, err := load(t, "workloads: {ci: {"+rule+"}}", Overrides{})
		wantError(t, err, want)
	}
	_, err := load(t, "workloads: {'a b': {"+issuer+client+claims+"}}", Overrides{})
	wantError(t, err, "a workload's name")
}

func TestIdentityAssertionsNeedOneOpenIDProvider(t *testing.T) {
	const rest = "client_id: a, client_secret: hush, allow: ['*'], identity_assertions: true}"
	const corp = "{issuer: 'https://id.example.com', " + rest
	for providers, want := range map[string]string{"a: {type: github, " + rest: "only for the type oidc", "a: " + corp + ", b: " + corp: "has the same issuer"} {
		_, err := load(t, "providers: {"+providers+"}", Overrides{})
		wantError(t, err, want)
	}
}
