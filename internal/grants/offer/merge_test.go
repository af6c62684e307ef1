package offer

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

const mergeURL = "https://usher.test/all"

// mergedServers returns the merge of offerServers, of notes, and of vault, which does not admit alice.
func mergedServers() policy.Servers {
	notes := &policy.Server{Name: "notes", Resource: "https://usher.test/notes"}
	notes.Catalog = policy.NewCatalog([]policy.Tool{{Name: "find", ReadOnly: true}, {Name: "add"}})
	vault := &policy.Server{Name: "vault", Resource: "https://usher.test/vault", Rules: []policy.Rule{}}
	all := append(offerServers(), notes, vault)
	var members []*policy.Member
	for _, server := range all {
		members = append(members, &policy.Member{Prefix: server.Name, Server: server})
	}
	return append(all, (&policy.Server{Name: "all", Resource: mergeURL}).WithMembers(members))
}

func offerOfMerge(all policy.Servers, asked string) Offer {
	return New(all, &store.User{Name: "alice", Provider: "corp"}, accessOn(mergeURL, asked))
}

func withoutMember(name string) policy.Servers {
	return mergedServers().KeepMembers(func(_ *policy.Server, m *policy.Member) bool { return m.Prefix != name })
}

// formOf returns what the page of o sends. Each of edits unticks a scope, or with a - before it leaves a member out.
func formOf(o Offer, edits string) url.Values {
	form := url.Values{}
	add := func(view web.ServerChoices) {
		form.Add("offered", view.Offered)
		for _, choice := range view.Choices {
			if !slices.Contains(strings.Fields(edits), choice.Scope) {
				form.Add("scope", choice.Scope)
			}
		}
	}
	for _, view := range checkboxes(o, nil) {
		for _, member := range view.Members {
			add(member.ServerChoices)
			form.Add("member", member.Shown)
			if member.LeftOut || slices.Contains(strings.Fields(edits), "-"+member.LeaveOut) {
				form.Add("leave_out", member.LeaveOut)
			}
		}
		add(view)
	}
	return form
}

// describeConsent writes the scopes, and then each member that is left out with a -, or agreed to with a +.
func describeConsent(c Consent) string {
	words := policy.ScopesOn(c.Access, mergeURL)
	for _, choice := range c.Members {
		sign := "+"
		if choice.LeftOut {
			sign = "-"
		}
		words = append(words, sign+choice.Name)
	}
	return strings.Join(words, " ")
}

func TestWhatThePageOfAMergeOffers(t *testing.T) {
	for asked, want := range map[string]string{
		"mcp:tools mcp:prompts": "files_read files_write wiki_* notes_find notes_add mcp:prompts",
		"mcp:tools:read":        "files_read notes_find mcp:tools:read",
		"notes_* files_delete":  "notes_find notes_add",
		"tool:wiki_x vault_*":   "tool:wiki_x",
	} {
		form := formOf(offerOfMerge(mergedServers(), asked), "")
		if got := strings.Join(form["scope"], " "); got != want || len(form["member"]) != 3 {
			t.Errorf("%s: got %q and the members %q, want %q", asked, got, form["member"], want)
		}
	}
	noMembers := mergedServers().KeepMembers(func(*policy.Server, *policy.Member) bool { return false })
	if got := offerOfMerge(noMembers, "mcp:tools").Access; len(got) > 0 {
		t.Errorf("a merge without a member for the client offers %v", got)
	}
}

func TestWhatTheFormOfAMergeAllows(t *testing.T) {
	for _, tt := range []struct{ asked, edits, want string }{
		{"mcp:tools mcp:prompts", "", "mcp:tools mcp:prompts +wiki"},
		{"mcp:tools mcp:prompts", "mcp:prompts", "mcp:tools +wiki"},
		{"mcp:tools mcp:prompts", "-wiki -notes", "mcp:tools mcp:prompts -wiki -notes"},
		{"mcp:tools", "-notes notes_add", "mcp:tools -notes +wiki"},
		{"mcp:tools mcp:prompts", "-files -wiki -notes", ""},
		{"mcp:tools mcp:prompts", "files_write", "files_read wiki_* notes_* mcp:prompts +wiki"},
		{"mcp:tools", "files_write -notes", "files_read wiki_* -notes +wiki"},
		{"mcp:tools", "wiki_*", "files_* notes_* +wiki"},
		{"mcp:tools", "files_read files_write wiki_* notes_find notes_add", ""},
		{"mcp:tools:read", "", "mcp:tools:read +wiki"},
		{"mcp:tools:read", "files_read", "notes_find +wiki"},
		{"mcp:tools:read", "mcp:tools:read", "files_read notes_find +wiki"},
		{"notes_find notes_add files_*", "files_read", "files_write notes_find notes_add +wiki"},
		{"notes_* files_read", "-notes", "files_read -notes +wiki"},
	} {
		o := offerOfMerge(mergedServers(), tt.asked)
		consent := o.Consent(formOf(o, tt.edits))
		if got := describeConsent(consent); got != tt.want {
			t.Errorf("%s, after %q: got %q, want %q", tt.asked, tt.edits, got, tt.want)
		}
		if slices.Contains(consent.Forwards, wikiURL) != strings.Contains(tt.want, "+wiki") {
			t.Errorf("%s, after %q: the token is forwarded to %q", tt.asked, tt.edits, consent.Forwards)
		}
	}

	o := offerOfMerge(mergedServers(), "files_read")
	form := formOf(o, "-wiki")
	form["scope"] = []string{"files_read", "files_*", "notes_add", "vault_*", "mcp:tools", "mcp:prompts"}
	if got := describeConsent(o.Consent(form)); got != "files_read -wiki" {
		t.Errorf("a form that names more than was asked for gives %q", got)
	}
}

func TestAMergeThatChangesWhileItsPageIsOpen(t *testing.T) {
	gainsLink := mergedServers()
	gainsLink.Named("notes").NeedsLink = true
	losesTool := mergedServers()
	losesTool.Named("notes").Catalog.Set([]policy.Tool{{Name: "find"}})
	for _, tt := range []struct {
		name          string
		shown, posted policy.Servers
		edits, want   string
	}{
		{"a member appears", withoutMember("wiki"), mergedServers(), "", "mcp:tools"},
		{"and a tool is unticked", withoutMember("wiki"), mergedServers(), "notes_add", "files_* notes_find"},
		{"a member gains user_auth", mergedServers(), gainsLink, "", "mcp:tools +wiki"},
		{"one that is left out goes", mergedServers(), withoutMember("notes"), "-notes", "mcp:tools -notes +wiki"},
		{"a narrowed one goes", mergedServers(), withoutMember("notes"), "notes_add", "files_* wiki_* +wiki"},
		{"an unticked tool goes", mergedServers(), losesTool, "notes_add", "files_* wiki_* notes_find +wiki"},
	} {
		form := formOf(offerOfMerge(tt.shown, "mcp:tools"), tt.edits)
		if got := describeConsent(offerOfMerge(tt.posted, "mcp:tools").Consent(form)); got != tt.want {
			t.Errorf("%s: got %q, want %q", tt.name, got, tt.want)
		}
	}
}

func TestEarlierChoicesOfMembers(t *testing.T) {
	grantAfter := func(id string, all policy.Servers, edits string) *store.Grant {
		o := offerOfMerge(all, "mcp:tools")
		return &store.Grant{ID: id, Authorization: o.Consent(formOf(o, edits)).Apply(store.Authorization{})}
	}
	older := grantAfter("older", mergedServers(), "")
	latest := grantAfter("latest", mergedServers(), "-notes")
	const want = "mcp:tools -notes +wiki"

	o := offerOfMerge(mergedServers(), "mcp:tools").After([]*store.Grant{latest, older})
	if o.SettlesMembers(older) || !o.SettlesMembers(latest) || describeConsent(o.Remembered()) != want {
		t.Errorf("remembered consent must be the latest, and gives %q", describeConsent(o.Remembered()))
	}
	form := formOf(o, "")
	if got := describeConsent(o.Consent(form)); got != want {
		t.Errorf("the page as it is shown gives %q", got)
	}
	form.Del("leave_out")
	if got := describeConsent(o.Consent(form)); got != "mcp:tools +wiki" {
		t.Errorf("taking the member back in gives %q", got)
	}
	o = offerOfMerge(withoutMember("notes"), "mcp:tools").After([]*store.Grant{latest})
	if got := describeConsent(o.Consent(formOf(o, ""))); got != want {
		t.Errorf("a page that lacks the member gives %q", got)
	}

	beforeWiki := grantAfter("before", withoutMember("wiki"), "")
	o = offerOfMerge(mergedServers(), "mcp:tools").After([]*store.Grant{beforeWiki})
	first := checkboxes(o, beforeWiki.Access)[0].Members[0]
	if o.SettlesMembers(beforeWiki) || first.Target.Name != "wiki" || !first.New {
		t.Errorf("a later member with forward_token must be asked about first, and the page begins with %+v", first)
	}
}

func TestAMemberIsLeftOutOfOneOfSeveralServers(t *testing.T) {
	asked := append(accessOn(mergeURL, "mcp:tools"), accessOn(wikiURL, "mcp:tools")...)
	o := New(mergedServers(), &store.User{Name: "alice"}, asked)
	consent := o.Consent(formOf(o, "-all/wiki all/notes_add"))
	if got := describeConsent(consent); got != "files_* notes_find -wiki" || len(consent.Access) != 2 {
		t.Errorf("got %q of %v", got, consent.Access)
	}
}

func TestFormsStoreLittleAboutMembersThatDoNotExist(t *testing.T) {
	var earlier []*store.Grant
	for round := range 3 {
		o := offerOfMerge(mergedServers(), "mcp:tools").After(earlier)
		form := formOf(o, "-notes")
		form.Add("member", "all odd <b>no-name</b> x")
		form.Add("leave_out", "odd")
		for i := range maxGoneMembers {
			name := fmt.Sprintf("gone-%d-%d", round, i)
			form.Add("member", "all "+name+" "+name+" x")
			form.Add("leave_out", name)
		}
		earlier = []*store.Grant{{Authorization: o.Consent(form).Apply(store.Authorization{})}}
	}
	names := earlier[0].LeftOut()
	if len(names) > 3+maxGoneMembers || names[0] != "notes" || slices.Contains(names, "<b>no-name</b>") {
		t.Errorf("the grant leaves out %d members: %q", len(names), names)
	}
}

func TestAMemberWithoutKnownToolsIsNotShownAsGivingNone(t *testing.T) {
	for asked, want := range map[string]bool{"mcp:tools:read": true, "files_read": false} {
		for _, member := range checkboxes(offerOfMerge(mergedServers(), asked), nil)[0].Members {
			if member.HasUnknownTools != (want && member.Target.Name == "wiki") {
				t.Errorf("%s: the page has %+v", asked, member)
			}
		}
	}
}
