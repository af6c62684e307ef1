package merging_test

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"golang.org/x/oauth2"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

// eachPair has a client that takes links call a member with these settings, each in either revision.
// The call must run once its user has done visit, at a link to page.
func eachPair(t *testing.T, settings string, visit func(*testing.T, *rig.Usher), page string) {
	t.Parallel()
	revisions := []string{withSessions, withoutSessions}
	for _, ofClient := range revisions {
		for _, ofMember := range revisions {
			t.Run(ofClient+" to "+ofMember, func(t *testing.T) {
				t.Parallel()
				w := startWorker(t, "m", ofMember)
				u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(
					"servers: {m: {backend: %q, %s}, all: {merge: [m]}}", w.URL, settings)})
				c := connectTakingLinks(t, u, ofClient, func() { visit(t, u) })
				outcome := c.call("m_count")
				if !strings.Contains(outcome, "counted") { // the link has come in the answer
					wantParts(t, outcome, u.URL+page)
					visit(t, u)
					outcome = c.call("m_count")
				}
				wantParts(t, outcome, "counted")
				if n := w.count.Load(); n != 1 {
					t.Errorf("the tool has run %d times", n)
				}
			})
		}
	}
}

func connectTakingLinks(t *testing.T, u *rig.Usher, revision string, visit func()) *sdkClient {
	capabilities := &mcp.ClientCapabilities{
		Elicitation: &mcp.ElicitationCapabilities{URL: &mcp.URLElicitationCapabilities{}},
	}
	client := mcp.NewClient(&mcp.Implementation{Name: "usher-e2e", Version: "1"}, &mcp.ClientOptions{
		Capabilities: capabilities,
		ElicitationHandler: func(context.Context, *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
			visit()
			return &mcp.ElicitResult{Action: "accept"}, nil
		},
	})
	token := oauth2.StaticTokenSource(&oauth2.Token{AccessToken: tokenWithoutLinking(t, u)})
	transport := &mcp.StreamableClientTransport{
		Endpoint:   u.URL + "/all/mcp",
		HTTPClient: oauth2.NewClient(t.Context(), token),
	}
	session, err := client.Connect(t.Context(), transport, &mcp.ClientSessionOptions{ProtocolVersion: revision})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = session.Close() })
	return &sdkClient{ClientSession: session, t: t}
}

func tokenWithoutLinking(t *testing.T, u *rig.Usher) string {
	var made struct{ Token string }
	out := u.Run("grant", "add", "--user", rig.Admin, "--server", "all", "--scope", "m_*", "--json").OK()
	if err := json.Unmarshal([]byte(out), &made); err != nil {
		t.Fatal(err)
	}
	return made.Token
}

func TestAnApprovalsLinkWorksForEachPairOfRevisions(t *testing.T) {
	approve := func(t *testing.T, u *rig.Usher) {
		var waiting []struct{ ID string }
		_ = json.Unmarshal([]byte(u.Run("approval", "list", "--json").OK()), &waiting) // or else the call fails
		for _, a := range waiting {
			u.Run("approval", "allow", a.ID).OK()
		}
	}
	eachPair(t, "approve: [{tools: [count], by: [self]}]", approve, "/account/approval")
}

func TestAnAccountsLinkWorksForEachPairOfRevisions(t *testing.T) {
	link := func(t *testing.T, u *rig.Usher) { u.SignedIn(t, rig.Admin).LinkKey("m", "key-of-the-admin") }
	eachPair(t, "user_auth: {secret: {header: X-Key}}", link, "/account")
}

func TestTheTypeScriptClientIsHandedAMembersLink(t *testing.T) {
	t.Parallel()
	const approve = "approve: [{tools: [count], by: [self]}]"
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(
		"servers: {old: {backend: %q, %[3]s}, new: {backend: %[2]q, %[3]s}, all: {merge: [old, new]}}",
		startWorker(t, "old", withSessions).URL, startWorker(t, "new", withoutSessions).URL, approve)})
	token := tokenForAll(t, u, rig.Admin)
	for member, kind := range map[string]string{"old": "elicitation", "new": "tool error"} {
		call := rig.Text(t, rig.JSON{"name": member + "_count"})
		answer := live.Start(t, "link-client.js", "links", u.URL+"/all/mcp", token, "1", call).Line()
		wantParts(t, answer, `"kind":"`+kind, u.URL+"/account/approval")
	}
}
