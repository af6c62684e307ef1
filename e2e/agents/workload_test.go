package agents

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

func TestWorkloads(t *testing.T) {
	t.Parallel()
	p, backend := newIssuer(t), toolBackend(t)
	s := start(t, fmt.Sprintf(`workloads:
  ci: {issuer: %q, claims: {sub: "repo:example/app:*", run_attempt: "1", protected: "true", teams: ops}, client: ci}
  pod: {issuer: cluster, jwks_uri: "%[1]s/keys", audience: usher, `+
		`claims: {kubernetes.io/namespace: agents, kubernetes.io/serviceaccount/name: reporter}, client: pod}
  lost: {issuer: %[1]q, claims: {sub: lost}, client: absent}
  plain: {issuer: %[1]q, claims: {sub: plain}, client: plain}
  down: {issuer: down, jwks_uri: "%[1]s/none", claims: {sub: job}, client: ci}
servers:
  app: {backend: %q, default: true, allow: [{who: ["client:ci"], tools: ["*"]}, {who: ["client:pod"], tools: [read]}]}
  other: {backend: %[2]q}
`, p.URL, backend.URL))
	app, nobody := s.at("app"), s.Client(t, "", "")
	ci := s.AddClient(t, "ci", "--public", "--grant", "jwt_bearer", "--resource", app)
	pod := s.AddClient(t, "pod", "--grant", "jwt_bearer", "--resource", app)
	s.AddClient(t, "plain", "--grant", "client_credentials", "--resource", app)
	usual := rig.JSON{
		"sub":         "repo:example/app:ref:refs/heads/main",
		"run_attempt": 1,
		"protected":   true,
		"teams":       []string{"dev", "ops"},
	}
	job := func(t testing.TB, changes rig.JSON) string { return p.jwt(t, "JWT", s.URL, usual, changes) }
	inPod := func(t testing.TB, namespace string) string {
		return p.jwt(t, "JWT", "", rig.JSON{
			"iss": "cluster",
			"aud": []string{"usher"},
			"sub": "sa",
			"jti": nil,
			"kubernetes.io": rig.JSON{
				"namespace":      namespace,
				"serviceaccount": rig.JSON{"name": "reporter"},
			},
		})
	}

	t.Run("a JWT stands for its client, as often as it is shown", func(t *testing.T) {
		form := asserting(job(t, nil))
		for _, c := range []*rig.Client{nobody, ci} {
			tokens := s.token(t, c, nil, form).Tokens()
			want(t, "sub", claims(t, tokens.Access)["sub"], "client:ci")
			want(t, "the refresh token", tokens.Refresh, "")
			opens(t, app, tokens.Access, "read", "write")
		}
		s.WantEvent(t, rig.Event{
			Type:   "sign_in",
			User:   "client:ci",
			Detail: "workload ci: repo:example/app:ref:refs/heads/main",
		})
		k := newKey(t)
		k.ping(t, app, s.token(t, nobody, k, form).Tokens().Access).Want(200)
		form.Set("resource", s.at("other"))
		refused(t, s.token(t, nobody, nil, form), 400, "invalid_target", "not among")
	})
	t.Run("a pod needs no secret, but one that it sends must be right", func(t *testing.T) {
		form := asserting(inPod(t, "agents"))
		opens(t, app, s.token(t, nobody, nil, form).Tokens().Access, "read")
		s.token(t, pod, nil, form).Tokens()
		s.token(t, s.Client(t, "pod", "wrong"), nil, form).WantError(401, "invalid_client")
		refused(t, s.token(t, ci, nil, form), 400, "invalid_grant", "for this client")
		refused(t, s.token(t, pod, nil, asserting(job(t, nil))), 400, "invalid_grant", "for this client")
	})
	for name, c := range map[string][2]string{
		"an unknown issuer":  {job(t, rig.JSON{"iss": p.URL + "/other"}), "no workload has its issuer"},
		"another key":        {p.forger(t).jwt(t, "JWT", s.URL, usual), "signature"},
		"another typ":        {p.jwt(t, "dpop+jwt", s.URL, usual), "its typ"},
		"no JWT":             {"nonsense", "no JWT"},
		"another audience":   {job(t, rig.JSON{"aud": "usher"}), "its aud"},
		"two audiences":      {job(t, rig.JSON{"aud": []string{s.URL, "other"}}), "its aud"},
		"expired":            {job(t, rig.JSON{"exp": in(-time.Second)}), "expired"},
		"no exp":             {job(t, rig.JSON{"exp": nil}), "no exp"},
		"too long a life":    {job(t, rig.JSON{"exp": in(48 * time.Hour)}), "lasts longer"},
		"not valid yet":      {job(t, rig.JSON{"nbf": in(time.Hour)}), "not valid yet"},
		"another repository": {job(t, rig.JSON{"sub": "repo:example/app2:ref:x"}), "no workload admits"},
		"another number":     {job(t, rig.JSON{"run_attempt": 11}), "no workload admits"},
		"false":              {job(t, rig.JSON{"protected": false}), "no workload admits"},
		"a missing claim":    {job(t, rig.JSON{"protected": nil}), "no workload admits"},
		"another list":       {job(t, rig.JSON{"teams": []string{"dev"}}), "no workload admits"},
		"an object":          {job(t, rig.JSON{"teams": rig.JSON{"ops": "ops"}}), "no workload admits"},
		"another namespace":  {inPod(t, "default"), "no workload admits"},
	} {
		t.Run("refused: "+name, func(t *testing.T) {
			refused(t, s.token(t, nobody, nil, asserting(c[0])), 400, "invalid_grant", c[1])
		})
	}
	t.Run("refused: no assertion, or no client with the grant", func(t *testing.T) {
		refused(t, s.token(t, ci, nil, asserting("")), 400, "invalid_request", "assertion")
		refused(t, s.token(t, nobody, nil, asserting(job(t, rig.JSON{"sub": "lost"}))),
			400, "unauthorized_client", "usher client add")
		s.token(t, nobody, nil, asserting(job(t, rig.JSON{"sub": "plain"}))).WantError(400, "unauthorized_client")
		s.token(t, ci, nil, machine(app)).WantError(400, "unauthorized_client")
	})
	t.Run("keys that cannot be fetched are an outage", func(t *testing.T) {
		s.token(t, nobody, nil, asserting(job(t, rig.JSON{"iss": "down", "sub": "job"}))).Want(503)
	})
	t.Run("the console knows that it can call", func(t *testing.T) {
		b := s.browser.In(t)
		b.Open(s.URL+"/admin").SignIn(rig.Admin, rig.Password)
		wantText(t, b.Open(s.URL+"/admin/servers/show?name=app&user=client:ci&tool=read").Text(), "By rule 1")
	})
	t.Run("the commands", func(t *testing.T) {
		commandsReadAnAssertion(t, s, job(t, nil), inPod(t, "agents"), inPod(t, "default"))
	})
	t.Run("disabling the client ends it", func(t *testing.T) {
		token := s.token(t, nobody, nil, asserting(job(t, nil))).Tokens().Access
		s.Run("client", "set", "ci", "--disabled").OK()
		rig.Ping(t, app, token).Want(401)
		refused(t, s.token(t, nobody, nil, asserting(job(t, nil))), 400, "unauthorized_client", "disabled")
	})
}

func TestTheManualsSettingsLoad(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "agents.md"))
	check(t, err)
	samples := regexp.MustCompile("(?s)```yaml\n(# usher.yaml\n.*?)```").FindAllStringSubmatch(string(page), -1)
	want(t, "the number of samples", len(samples), 4)
	for _, sample := range samples {
		h := newHome(t, "CORP_SECRET=secret")
		h.run("config", "check", "--config", h.write("usher.yaml", sample[1])).OK()
	}
}
