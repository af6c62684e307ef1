package offer

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

const (
	filesURL = "https://usher.test/files"
	wikiURL  = "https://usher.test/wiki"
)

// offerServers returns files, where alice may use every tool but delete, and wiki, whose tools are not known.
func offerServers() policy.Servers {
	tools := []policy.Tool{{Name: "read", ReadOnly: true}, {Name: "write"}, {Name: "delete"}}
	rule := policy.Rule{Who: []string{"user:alice"}, Tools: []string{"read", "write"}, Prompts: []string{"*"}}
	return policy.Servers{
		{Name: "files", Resource: filesURL, Catalog: policy.NewCatalog(tools), Rules: []policy.Rule{rule}},
		{Name: "wiki", Resource: wikiURL, Catalog: policy.NewCatalog(nil), ForwardTokenProvider: "corp"},
	}
}

func accessOn(resource, scopes string) []policy.Access {
	return []policy.Access{{Resource: resource, Scopes: strings.Fields(scopes)}}
}

// offerToAlice returns what alice, who comes from the provider corp, can allow of asked.
func offerToAlice(asked []policy.Access) Offer {
	return New(offerServers(), &store.User{Name: "alice", Provider: "corp"}, asked)
}

func checkboxes(o Offer, before []policy.Access) []web.ServerChoices {
	return o.Choices(&http.Request{Form: url.Values{}}, "/page?flow=x", before)
}

func TestConsentPageOffersWhatTheRulesAllow(t *testing.T) {
	for _, tt := range []struct {
		name          string
		asked, before []policy.Access
		want          string // the checkboxes, with a + before those that are marked as new
	}{
		{name: "an umbrella is shown as its tools", asked: accessOn(filesURL, "mcp:tools"), want: "read write"},
		{name: "read-only tools", asked: accessOn(filesURL, "mcp:tools:read"), want: "read"},
		{name: "a tool that no rule allows", asked: accessOn(filesURL, "read delete"), want: "read"},
		{name: "features", asked: accessOn(filesURL, "mcp:resources mcp:prompts read"), want: "read mcp:prompts"},
		{name: "no tool is known", asked: accessOn(wikiURL, "mcp:tools"), want: "mcp:tools"},
		{
			name:   "what is new comes first",
			asked:  accessOn(filesURL, "mcp:tools"),
			before: accessOn(filesURL, "read"),
			want:   "+write read",
		},
		{
			name:  "two servers",
			asked: append(accessOn(filesURL, "read"), accessOn(wikiURL, "mcp:tools")...),
			want:  "files/read wiki/mcp:tools",
		},
	} {
		var shown []string
		for _, server := range checkboxes(offerToAlice(tt.asked), tt.before) {
			for _, choice := range server.Choices {
				if choice.New {
					choice.Scope = "+" + choice.Scope
				}
				shown = append(shown, choice.Scope)
			}
		}
		if got := strings.Join(shown, " "); got != tt.want {
			t.Errorf("%s: got %q, want %q", tt.name, got, tt.want)
		}
	}
}

func TestConsentFormAllowsWhatIsTicked(t *testing.T) {
	for _, tt := range []struct{ name, asked, ticked, want string }{
		{"every tool keeps the umbrella", "mcp:tools mcp:prompts", "read write mcp:prompts", "mcp:tools mcp:prompts"},
		{"a feature is unticked", "mcp:tools mcp:prompts", "read write", "mcp:tools"},
		{"a tool is unticked", "mcp:tools mcp:prompts", "read mcp:prompts", "read mcp:prompts"},
		{"nothing is ticked", "mcp:tools", "", ""},
		{"a tool that was not asked for", "read", "read write", "read"},
		{"a tool that no rule allows", "mcp:tools", "read delete", "read"},
	} {
		o := offerToAlice(accessOn(filesURL, tt.asked))
		form := url.Values{"scope": strings.Fields(tt.ticked), "offered": {checkboxes(o, nil)[0].Offered}}
		if got := strings.Join(policy.ScopesOn(o.Chosen(form), filesURL), " "); got != tt.want {
			t.Errorf("%s: got %q, want %q", tt.name, got, tt.want)
		}
	}
}

func TestConsentLeavesOutABlockedTool(t *testing.T) {
	for _, tt := range []struct{ name, asked, before, want string }{
		{"an umbrella will cover it again", "mcp:tools", "", "mcp:tools"},
		{"its own scope is not granted unseen", "read write", "", "read"},
		{"its own scope is kept", "read write", "write", "read write"},
	} {
		o := offerToAlice(accessOn(filesURL, tt.asked))
		files := o.Servers.Find(filesURL)
		files.ToolChanges = policy.ChangesBlock
		listed := []policy.ListedTool{{Tool: policy.Tool{Name: "read"}}, {Tool: policy.Tool{Name: "write"}}}
		files.Catalog.SetReviewed(listed, map[string]bool{"read": true})

		page := checkboxes(o, accessOn(filesURL, tt.before))[0]
		if len(page.Choices) != 1 || page.Choices[0].Scope != "read" {
			t.Errorf("%s: the page offers %+v", tt.name, page.Choices)
		}
		files.Catalog.SetListed(listed) // it is accepted while the user reads the page
		form := url.Values{"scope": {"read"}, "offered": {page.Offered}}
		if got := strings.Join(policy.ScopesOn(o.Chosen(form), filesURL), " "); got != tt.want {
			t.Errorf("%s: got %q, want %q", tt.name, got, tt.want)
		}
	}
}
