package offer

import (
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

const notesURL = "https://usher.test/notes"

func TestTheChoiceOnlyNarrowsWhatIsTicked(t *testing.T) {
	all := mergedServers()
	notes := all.Named("notes")
	notes.Catalog.Set([]policy.Tool{{Name: "find", ReadOnly: true}, {Name: "list", ReadOnly: true}, {Name: "add"}})
	notes.NamedScopes = map[string][]string{"some": {"find", "add"}}
	all.Named("files").NamedScopes = map[string][]string{"any": {"*"}}
	all.Named("files").Catalog.Set([]policy.Tool{{Name: "read", ReadOnly: true}, {Name: "secret", ReadOnly: true}})

	for _, tt := range []struct{ resource, asked, level, unticked, want string }{
		{notesURL, "mcp:tools mcp:prompts", "all", "", "mcp:tools mcp:prompts"},
		{notesURL, "mcp:tools", "all", "add", "find list"},
		{notesURL, "mcp:tools mcp:prompts", "read", "", "mcp:tools:read mcp:prompts"},
		{notesURL, "mcp:tools mcp:resources", "read", "mcp:resources", "mcp:tools:read"},
		{notesURL, "mcp:tools", "read", "find", "list"},
		{notesURL, "mcp:tools", "read", "add", "find list"}, // add may be marked read-only one day
		{notesURL, "some", "read", "", "find"},
		{notesURL, "find add tool:unlisted", "read", "", "find"},
		{notesURL, "add", "read", "", ""},
		{notesURL, "mcp:tools mcp:prompts", "pick", "", "find list add mcp:prompts"},
		{notesURL, "some", "pick", "find", "add"},
		{notesURL, "mcp:tools", "most", "", ""},
		{filesURL, "any", "read", "", "read"}, // no rule allows secret
		{wikiURL, "mcp:tools", "read", "", "mcp:tools:read"},
		{wikiURL, "mcp:tools", "pick", "", "mcp:tools"},
		{mergeURL, "mcp:tools", "read", "", "mcp:tools:read"},
		{mergeURL, "mcp:tools", "read", "notes_find", "notes_list files_read"},
		{mergeURL, "notes_* wiki_*", "read", "", "notes_find notes_list"},
		{mergeURL, "mcp:tools", "pick", "-files", "wiki_* notes_find notes_list notes_add"},
	} {
		o := New(all, &store.User{Name: "alice"}, accessOn(tt.resource, tt.asked))
		form := formOf(o, tt.unticked)
		form.Set(levelField, tt.level)
		consent := o.Consent(form)
		got := strings.Join(policy.ScopesOn(consent.Access, tt.resource), " ")
		if got != tt.want || consent.ReadOnly != (tt.level == "read") {
			t.Errorf("%+v: got %q, read-only: %v", tt, got, consent.ReadOnly)
		}
	}
}

func TestReadOnlyHoldsOnEachOfSeveralServers(t *testing.T) {
	o := offerToAlice(append(accessOn(filesURL, "write"), accessOn(wikiURL, "mcp:tools")...))
	form := formOf(o, "")
	form.Set(levelField, "read")
	got := o.Consent(form).Access
	if len(got) != 1 || strings.Join(policy.ScopesOn(got, wikiURL), " ") != policy.ReadTools {
		t.Errorf("got %v", got)
	}
}

func TestAFormHasOneKnownChoiceOrNone(t *testing.T) {
	for query, isGood := range map[string]bool{
		"": true, "access=all": true, "access=read": true, "access=pick": true,
		"access=": false, "access=readonly": false, "access=all&access=read": false,
	} {
		form, _ := url.ParseQuery(query)
		if err := CheckLevel(form); (err == nil) != isGood {
			t.Errorf("%q: %v", query, err)
		}
	}
}

func TestOnlyTheLatestGrantOnAServerSaysWhetherItIsReadOnly(t *testing.T) {
	grant := func(resource string, readOnly bool) *store.Grant {
		return &store.Grant{Authorization: store.Authorization{Access: accessOn(resource, "read"), ReadOnly: readOnly}}
	}
	o := offerToAlice(accessOn(filesURL, "read"))
	if !o.LastChoseReadOnly([]*store.Grant{grant(wikiURL, false), grant(filesURL, true), grant(filesURL, false)}) {
		t.Error("an older grant, or one on another server, has overruled read-only")
	}
	if o.LastChoseReadOnly([]*store.Grant{grant(wikiURL, true), grant(filesURL, false), grant(filesURL, true)}) {
		t.Error("read-only has outlasted a later choice")
	}
}
