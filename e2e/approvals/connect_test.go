package approvals

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func initializeWithLinks(version string) string {
	return `{"jsonrpc":"2.0","id":0,"method":"initialize","params":{"protocolVersion":"` + version +
		`","capabilities":{"elicitation":{"url":{}}},"clientInfo":{"name":"host","version":"1"}}}`
}

func TestUsherConnectPassesOnALinkUnderABasePath(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, nil)
	u := rig.New(t, rig.Options{})
	base := u.URL + "/base"
	u.YAML = wideLimits + fmt.Sprintf(`url: %s
servers:
  app: {backend: %q, path: /mcp, approve: [{tools: [echo], by: [self]}]}
  plain: {backend: %[2]q}
`, base, backend.URL)
	u.Restart()
	under := *u
	under.URL = base
	token := tokenOf(t, &under, rig.Admin, "Editor", base+"/mcp")
	relay := func(version string) string {
		input := initializeWithLinks(version) + "\n" +
			`{"jsonrpc":"2.0","method":"notifications/initialized"}` + "\n" +
			`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":` + echo("relayed") + "}\n"
		return rig.Exec(t, []string{"USHER_HOME=" + t.TempDir()}, input,
			"connect", base+"/mcp", "--header", "Authorization: Bearer "+token).OK()
	}

	held := relay("2025-11-25")
	link := linkIn(t, held)
	wantText(t, link, base+"/account/approval")
	wantText(t, held, `"code":-32042`,
		fmt.Sprintf(`"elicitations":[{"mode":"url","elicitationId":%q,"url":%q,"message":"`, idOf(link), link))
	wantText(t, relay("2025-06-18"), `"isError":true`, link) // that revision has no URL elicitation

	b := u.Browser(t)
	signedOut := b.Open(link)
	lacksText(t, signedOut.Body, "relayed")
	form := signedOut.SignIn(rig.Admin, rig.Password).Form("decision")
	wantText(t, b.Open(base+"/account").Body, `href="`+strings.TrimPrefix(link, u.URL))
	wantText(t, b.Post(form.With("decision", "allow")).Want(http.StatusOK).Text(), "Allowed")
	wantText(t, relay("2025-11-25"), `"text":"relayed"`)
	wantRuns(t, backend, "relayed", 1)

	// A replica of an earlier release could not open a session id with the note.
	plain := base + "/plain/mcp"
	opened := rig.Do(t, http.MethodPost, plain, initializeWithLinks("2025-11-25"),
		"Authorization", "Bearer "+tokenOf(t, &under, rig.Admin, "Editor", plain), "Content-Type", "application/json")
	if id := opened.Header.Get("Mcp-Session-Id"); id == "" || strings.HasPrefix(id, "u~") {
		t.Errorf("a server without approve has the session id %q", id)
	}
}
