package providers

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// named has the fields by which --json says who did something.
type named struct {
	User, Client       string
	ClientID           string `json:"client_id"`
	Email              string `json:"user_email"`
	DeclaredName       string `json:"user_declared_name"`
	ClientName         string `json:"client_name"`
	ClientSelfDeclared bool   `json:"client_self_declared"`
	Notes              []string
}

func runJSON[T any](t *testing.T, u *rig.Usher, args ...string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(u.Run(append(args, "--json")...).OK()), &value); err != nil {
		t.Fatal(err)
	}
	return value
}

func wantParts(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

func TestPeopleAndClientsGoByName(t *testing.T) {
	t.Parallel()
	p := newImitation(t)
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(`
providers:
  corp: {issuer: %q, client_id: usher, client_secret: s, allow: ["group:eng"]}
servers:
  app:
    backend: %q
    path: /mcp
    allow: [{who: ["*"], tools: ["*"]}]
    approve: [{tools: [echo], by: [self]}]
`, p.URL, rig.NewBackend(t, nil).URL)})

	// Each login registers a client of its own, and all have one name.
	const editor, tail = "Visual Studio Code", "-7425-40de-944b-e07fc1f90ae7"
	const kim, namesake, dana = "corp:7c9e6679" + tail, "corp:1b4e28ba" + tail, "corp:f47ac10b" + tail
	var clientIDs, shortIDs []string
	login := func(user, name, email string) (*rig.Browser, rig.Tokens) {
		p.quirks.Store(&quirks{claims: rig.JSON{
			"name": name, "preferred_username": name, "email": email, "email_verified": email != "",
		}})
		c := u.Register(t, rig.JSON{"client_name": editor})
		clientIDs = append(clientIDs, c.ID)
		shortIDs = append(shortIDs, "…"+c.ID[len(c.ID)-8:])
		return p.login(t, u, c, strings.TrimPrefix(user, "corp:"))
	}
	kimsBrowser, kimsTokens := login(kim, "Kim Lee", "kim@example.com")
	login(kim, "Kim Lee", "kim@example.com")
	login(namesake, "Kim Lee", "")
	login(dana, "Dana <b>Roe</b>", "dana@example.com")
	login(dana, "Dana <b>Roe</b>", "dana@example.com")
	rig.CallTool(t, u.MCP, kimsTokens.Access, "echo", nil) // waits for approval
	const kimInText, namesakeInText = `kim@example.com "Kim Lee" (corp:7c9e6679…)`, `"Kim Lee" (corp:1b4e28ba…)`

	t.Run("tables", func(t *testing.T) {
		wantParts(t, u.Run("user", "list").OK(), kim, namesake, `"Kim Lee"`)
		wantParts(t, u.Run("grant", "list").OK(), kimInText, namesakeInText, `"`+editor+`"`)
		wantParts(t, u.Run("client", "list").OK(), "kim@example.com (corp)", namesakeInText, "dana@example.com (corp)")
		wantParts(t, u.Run("approval", "list").OK(), kimInText, `"`+editor+`" (`+shortIDs[0]+")")
		wantParts(t, u.Run("audit").OK(), append([]string{kimInText, namesakeInText}, shortIDs...)...)
		wantParts(t, u.Run("explain", "--user", kim, "--server", "app").OK(), `kim@example.com "Kim Lee"`)
	})
	t.Run("JSON keeps its values", func(t *testing.T) {
		for _, args := range [][]string{
			{"audit", "--event", "token_issued", "--client", shortIDs[0]},
			{"grant", "list", "--user", "kim@example.com", "--client", clientIDs[0]},
			{"approval", "list"},
		} {
			rows := runJSON[[]named](t, u, args...)
			if len(rows) != 1 {
				t.Fatalf("%v gave %+v", args, rows)
			}
			row := rows[0]
			hasOld := row.User == kim && row.Client+row.ClientID == clientIDs[0]
			hasUser := row.Email == "kim@example.com" && row.DeclaredName == "Kim Lee"
			if !hasOld || !hasUser || row.ClientName != editor || !row.ClientSelfDeclared {
				t.Errorf("%v gave %+v", args, row)
			}
		}
		local := runJSON[named](t, u, "explain", "--server", "app", "--user", rig.Admin)
		answer := runJSON[named](t, u, "explain", "--server", "app", "--user", "kim@example.com")
		if answer.User != kim || answer.DeclaredName != "Kim Lee" || !slices.Equal(answer.Notes, local.Notes) {
			t.Errorf("explain gave %+v", answer)
		}
		u.WantEvent(t, rig.Event{Type: "sign_in", User: kim})
		u.WantEvent(t, rig.Event{Type: "token_issued", User: kim, Client: clientIDs[0]})
		wantParts(t, u.Log(), `"user_email":"kim@example.com","user_declared_name":"Kim Lee"`)
	})
	t.Run("filters", func(t *testing.T) {
		for _, c := range []struct {
			args           []string
			code           int
			stdout, stderr string
		}{
			{[]string{"audit", "--user", "dana"}, 0, "dana@example.com", "taken as the user " + dana},
			{[]string{"audit", "--user", "kim"}, 1, "", `"kim" fits 2 users`},
			{[]string{"audit", "--user", "eve", "--json"}, 0, "[]", `No user matches "eve"`},
			{[]string{"audit", "--client", editor}, 1, "", "fits 5 clients"},
			{[]string{"grant", "list", "--user", "eve"}, 1, "", `there is no user "eve"`},
			{[]string{"explain", "--server", "app", "--user", "dana"}, 0, "yes", "taken as the user " + dana},
			{[]string{"explain", "--server", "app", "--user", "Kim Lee"}, 1, "", "fits 2 users"},
			{[]string{"grant", "revoke", "--user", "dana"}, 1, "", "exact name, such as " + dana},
		} {
			result := u.Run(c.args...)
			if result.Code != c.code {
				t.Errorf("%v exited with %d, want %d", c.args, result.Code, c.code)
			}
			wantParts(t, result.Stdout, c.stdout)
			wantParts(t, result.Stderr, c.stderr)
		}
	})
	t.Run("pages", func(t *testing.T) {
		kimsBrowser.In(t).Account().WantText("Kim Lee", editor, "self-declared", shortIDs[0], shortIDs[1])
		admin := u.Browser(t)
		admin.Open(u.URL+"/admin").SignIn(rig.Admin, rig.Password).Want(http.StatusOK)
		if text := admin.Account().Text(); strings.Contains(text, "As you are called") {
			t.Errorf("a local user's page speaks of a provider: %s", text)
		}
		everybody := []string{"kim@example.com", "Kim Lee", "self-declared", "corp:1b4e28ba…", "dana@example.com"}
		const question = "/servers/show?name=app&user="
		for path, parts := range map[string][]string{
			"/users":                append([]string{"Dana <b>Roe</b>"}, everybody...),
			"/clients":              slices.Concat(everybody, shortIDs),
			"/grants":               slices.Concat(everybody, shortIDs),
			"/audit":                slices.Concat(everybody, shortIDs),
			"/audit?user=eve":       {`No user matches "eve"`},
			"/audit?user=kim":       {"fits 2 users", kim, namesake},
			"/grants?client=visual": append([]string{"fits 5 clients"}, clientIDs...),
			"/grants?user=dana":     {"Grants of dana@example.com (corp)"},
			question + "dana":       {"taken as the user " + dana, "rules give dana@example.com (corp)"},
			question + "kim":        {"Not checked", "fits 2 users", kim, namesake},
		} {
			admin.Open(u.URL + "/admin" + path).WantText(parts...)
		}
	})
}
