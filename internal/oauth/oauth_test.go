package oauth

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
)

// The example of RFC 7636, appendix B.
const (
	verifier  = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"
	challenge = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
)

func TestOnlyAWellFormedS256ChallengePasses(t *testing.T) {
	if err := CheckChallenge(challenge, "S256"); err != nil {
		t.Error(err)
	}
	for _, c := range [][2]string{
		{"", "S256"}, {challenge, ""}, {challenge, "plain"}, {challenge, "s256"},
		{challenge + "=", "S256"}, {challenge[1:], "S256"}, {challenge + "\n", "S256"}, {"+" + challenge[1:], "S256"},
	} {
		if err := CheckChallenge(c[0], c[1]); AsError(err).Code != InvalidRequest {
			t.Errorf("%q: got %v", c, err)
		}
	}
}

func TestAVerifierMustBeWellFormedAndHashToTheChallenge(t *testing.T) {
	if !VerifierMatches(verifier, challenge) || VerifierMatches(challenge, challenge) {
		t.Error("the example of the RFC must match, and the challenge itself must not")
	}
	for _, v := range []string{"", verifier[1:], strings.Repeat("a", 129), verifier + " "} {
		if VerifierMatches(v, Hash(v)) {
			t.Errorf("%q passed", v)
		}
	}
}

func TestResourceSpellings(t *testing.T) {
	const s = "https://mcp.example.com/mcp"
	known := []string{s, "https://two.example.com/a/mcp", "https://two.example.com/b/mcp"}
	for raw, want := range map[string]string{
		s: s, s + "/": s, s + "?utm_source=x": s, "HTTPS://MCP.example.com:443/mcp": s,
		"https://mcp.example.com": s, "https://mcp.example.com/": s, known[2] + "/": known[2],

		"": "", "/mcp": "", "urn:mcp": "", s + "#": "", s + "/more": "", "https://mcp.example.com/MCP": "",
		"http://mcp.example.com/mcp":       "",
		"https://mcp.example.com:8443/mcp": "",
		"https://user@mcp.example.com/mcp": "",
		"https://two.example.com":          "", // ambiguous
	} {
		got, err := MatchResource(known, raw, false)
		if got != want || want == "" && AsError(err).Code != InvalidTarget {
			t.Errorf("%q: got %q, %v; want %q", raw, got, err, want)
		}
		if _, err := MatchResource(known, raw, true); (err == nil) != (raw == s) {
			t.Errorf("%q, exact: %v", raw, err)
		}
	}
}

func TestErrorsKeepTheirStatusAndHideTheirCause(t *testing.T) {
	for code, status := range map[string]int{
		InvalidGrant:      400,
		InvalidClient:     401,
		InvalidToken:      401,
		InsufficientScope: 403,
	} {
		if got := AsError(fmt.Errorf("wrapped: %w", Errorf(code, "no"))); got.Code != code || got.Status != status {
			t.Errorf("%s: got %+v", code, got)
		}
	}
	cause := errors.New("password=hunter2")
	e := AsError(cause)
	body, _ := json.Marshal(e)
	if e.Status != 503 || e.RetryAfter == 0 || !errors.Is(e, cause) || strings.Contains(string(body), "hunter2") {
		t.Errorf("a fault of the server's own: %+v, sent as %s", e, body)
	}
}

func TestForeignTextIsMadeSafeToShow(t *testing.T) {
	for _, c := range [][2]string{
		{Errorf(InvalidRequest, "%s", "a\"b\\c\r\né").Description, "a'b?c???"},
		{Printable(strings.Repeat("a", 500)), strings.Repeat("a", 400) + "..."},
		{DisplayName("  My\n\tCafé\u202e\x00 "), "My Café"},
		{DisplayName(strings.Repeat("é", 101)), strings.Repeat("é", 100)},
		{GrantName("urn:ietf:params:oauth:grant-type:jwt-bearer"), "jwt_bearer"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

func TestSecretsAndIDsDoNotRepeat(t *testing.T) {
	seen := map[string]bool{}
	for range 1000 {
		secret, id := NewSecret(), NewID()
		if len(secret) != 43 || seen[secret] || seen[id] {
			t.Fatalf("secret %q, id %q", secret, id)
		}
		seen[secret], seen[id] = true, true
	}
}
