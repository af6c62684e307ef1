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
	for providers, want := range map[string]string{
		"a: {type: github, " + rest:   "only for the type oidc",
		"a: " + corp + ", b: " + corp: "has the same issuer",
	} {
		_, err := load(t, "providers: {"+providers+"}", Overrides{})
		wantError(t, err, want)
	}
}

func TestAWorkloadThatNamesNoOwnerDrawsAWarning(t *testing.T) {
	const (
		github  = "https://token.actions.githubusercontent.com"
		gitlab  = "https://gitlab.com"
		google  = "https://accounts.google.com"
		private = "https://ci.example.com"
	)
	for _, c := range []struct {
		issuer, claims string
		warns          bool
	}{
		{github, "sub: 'repo:*'", true},
		{github, "sub: 'repo:acme*'", true},
		{github, "sub: 'repo:*/app:*'", true},
		{github, "sub: '*:ref:refs/heads/main'", true},
		{github, "sub: '*acme/app*'", true},
		{github, "ref: refs/heads/main, environment: production", true},
		{github, "job_workflow_ref: 'acme/shared/.github/workflows/deploy.yml@*'", true},
		{github, "repository: '*/app'", true},
		{github, "repository_id: '12*'", true},
		{github, "run_attempt: '1'", true},
		{gitlab, "sub: 'project_path:*', ref_protected: 'true'", true},
		{google, "email: '*.iam.gserviceaccount.com'", true},
		{google, "email: '*@gmail.com'", true},
		{private, "sub: 'repo:*'", true},
		{private, "sub: 'repo:*', check_run_id: '1'", true},
		{private, "sub: 'system:serviceaccount:*'", true},
		{private, "ref: refs/heads/main", true},

		{github, "sub: 'repo:acme/*'", false},
		{github, "sub: 'repo:acme/app:ref:refs/heads/main'", false},
		{github, "sub: 'repo:*', repository_owner_id: '42'", false},
		{github, "repository: 'acme/*'", false},
		{gitlab, "namespace_path: acme", false},
		{google, "email: '*@acme.iam.gserviceaccount.com'", false},
		{google, "sub: '1234567890'", false},
		{private, "sub: 'system:serviceaccount:agents:*'", false},
		{private, "sub: 'job-*'", false},
		{private, "kubernetes.io/namespace: agents", false},
	} {
		text := "workloads: {ci: {client: ci, issuer: '" + c.issuer + "', claims: {" + c.claims + "}}}"
		if got := mustLoad(t, text, Overrides{}).Mistakes(); (len(got) > 0) != c.warns {
			t.Errorf("%s at %s: got %v", c.claims, c.issuer, got)
		}
	}
}
