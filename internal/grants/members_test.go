package grants

import (
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

const mergeURL = issuer + "/all"

// configureMerge reloads the settings with the merge of files and wiki, after edit has changed the latter.
func (f *fixture) configureMerge(edit func(wiki *policy.Member)) {
	f.allowTokens(func(*config.Config) {})
	all := f.registry.All()
	members := []*policy.Member{{Prefix: "files", Server: all[0]}, {Prefix: "wiki", Server: all[1]}}
	edit(members[1])
	merge := (&policy.Server{Name: "all", Resource: mergeURL}).WithMembers(members)
	f.registry.Configure(f.registry.Config(), append(all, merge))
}

// describeMembers writes the paths of caller's members, with a ? after each that is still to be allowed.
func describeMembers(caller *resource.Caller) string {
	text := strings.Join(caller.Members, " ")
	for _, member := range caller.MembersToAllow {
		text = strings.Replace(text, member, member+"?", 1)
	}
	return strings.ReplaceAll(text, issuer+"/", "")
}

// mergeTokens make a token for the merge, of each kind of grant, that has these choices if its grant is stored.
var mergeTokens = map[string]func(*fixture, []store.MemberChoice) string{
	"login": func(f *fixture, choices []store.MemberChoice) string {
		return f.sign(f.mergeClaims(choices, false))
	},
	"asserted": func(f *fixture, choices []store.MemberChoice) string {
		return f.sign(f.mergeClaims(choices, true))
	},
	"delegated": func(f *fixture, choices []store.MemberChoice) string {
		claims := f.mergeClaims(choices, false)
		claims.GrantID = (&Active{ID: claims.GrantID}).Delegate(f.client("bot")).ID
		claims.ClientID = "bot"
		return f.sign(claims)
	},
	"machine": func(f *fixture, _ []store.MemberChoice) string {
		claims := f.mergeClaims(nil, false)
		claims.GrantID = NewMachineGrant(f.client("bot"), false)
		claims.ClientID = "bot"
		return f.sign(claims)
	},
	"personal": func(f *fixture, choices []store.MemberChoice) string {
		return f.addPersonal(func(g *store.Grant) {
			g.Access[0].Resource = mergeURL
			g.Members = choices
		})
	},
}

// mergeClaims lets both clients use the merge, stores a grant, and returns the claims of its token.
func (f *fixture) mergeClaims(choices []store.MemberChoice, asserted bool) *accesstoken.Claims {
	for _, id := range []string{"app", "bot"} {
		f.editClient(id, func(c *store.Client) { c.Resources = append(c.Resources, mergeURL) })
	}
	f.addGrant("merged", func(g *store.Grant) {
		g.Members = choices
		g.Asserted = asserted
	})
	claims := claimsOf("merged")
	claims.Audience = jwt.Audience{mergeURL}
	return claims
}

func (f *fixture) wantMembers(token, want string) {
	f.Helper()
	caller, err := f.checker.Verify(f.ctx, token, mergeURL)
	f.ok(err)
	if got := describeMembers(caller); got != want {
		f.Errorf("got the members %q, want %q", got, want)
	}
}

func TestWhichMembersATokenMayUse(t *testing.T) {
	wiki := store.MemberChoice{Merge: mergeURL, Prefix: "wiki", Name: "wiki", Resource: wikiURL}
	leftOut, linked, forwarded := wiki, wiki, wiki
	leftOut.LeftOut = true
	linked.Link = true
	forwarded.Forward = "corp"
	leftOutElsewhere, linkedElsewhere := leftOut, linked
	leftOutElsewhere.Merge += "2"
	linkedElsewhere.Merge += "2"

	plain := func(*policy.Member) {}
	link := func(m *policy.Member) { m.Server.NeedsLink = true }
	forward := func(m *policy.Member) { m.Server.ForwardTokenProvider = "corp" }
	dpop := func(m *policy.Member) { m.Server.RequireDPoP = true }
	rename := func(prefix, name, path string) func(*policy.Member) {
		return func(m *policy.Member) {
			m.Prefix, m.Server.Name, m.Server.Resource = prefix, name, issuer+path
			link(m)
		}
	}
	for _, tt := range []struct {
		name, kinds string
		choice      store.MemberChoice
		change      func(*policy.Member)
		want        string
	}{
		{"nothing is chosen", "login asserted delegated machine personal", wiki, plain, "files wiki"},
		{"left out", "login delegated personal", leftOut, plain, "files"},
		{"left out of another merge", "login", leftOutElsewhere, plain, "files wiki"},
		{"left out, and keeps its prefix", "personal", leftOut, rename("wiki", "x", "/x"), "files"},
		{"left out, and keeps its URL", "login", leftOut, rename("x", "x", "/wiki"), "files"},
		{"left out, and has another prefix", "login", leftOut, rename("x", "wiki", "/wiki"), "files"},
		{"it gains user_auth", "login", wiki, link, "files wiki?"},
		{"it gains user_auth", "asserted delegated machine personal", wiki, link, "files"},
		{"it gains forward_token", "login", linked, forward, "files wiki?"},
		{"it gains forward_token", "asserted delegated machine personal", wiki, forward, "files"},
		{"user_auth is agreed", "login personal", linked, link, "files wiki"},
		{"but not for an actor", "delegated", linked, link, "files"},
		{"but for another merge", "login", linkedElsewhere, link, "files wiki?"},
		{"but under another name", "login", linked, rename("wiki", "x", "/wiki"), "files wiki?"},
		{"but at another URL", "personal", linked, rename("wiki", "wiki", "/x"), "files"},
		{"forward_token is agreed", "login personal", forwarded, forward, "files wiki"},
		{"but not user_auth", "login", forwarded, link, "files wiki?"},
		{"require_dpop", "login machine personal", wiki, dpop, "files"},
		{"no rule", "login machine", wiki, func(m *policy.Member) { m.Server.Rules = []policy.Rule{} }, "files"},
		{"not in registration.resources", "personal", wiki,
			func(m *policy.Member) { m.Server.ClosedToSelfRegistered = true }, "files"},
	} {
		for kind := range strings.FieldsSeq(tt.kinds) {
			t.Run(tt.name+"/"+kind, func(t *testing.T) {
				run(t, func(f *fixture) {
					token := mergeTokens[kind](f, []store.MemberChoice{tt.choice})
					f.configureMerge(plain)
					_, err := f.checker.Verify(f.ctx, token, mergeURL) // so that the change meets a filled cache
					f.ok(err)
					f.configureMerge(tt.change)
					f.wantMembers(token, tt.want)
				})
			})
		}
	}
}

func TestAMemberWithRequireDPoPTakesOnlyAKeyThatAThiefCannotHaveBrought(t *testing.T) {
	const key = "thumbprint"
	for _, tt := range []struct {
		name       string
		client     store.Client
		isMachine  bool
		grantKey   string
		boundLater bool
		want       string
	}{
		{name: "bound from the beginning", grantKey: key, want: "files wiki"},
		{name: "bound at a refresh", grantKey: key, boundLater: true, want: "files"},
		{name: "bound in an exchange", want: "files"},
		{name: "a confidential client", client: store.Client{SecretHash: "hash"}, want: "files wiki"},
		{name: "a workload", isMachine: true, want: "files wiki"},
		{name: "a workload that can exchange", isMachine: true,
			client: store.Client{GrantTypes: []string{oauth.GrantExchange}}, want: "files"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			run(t, func(f *fixture) {
				claims := f.mergeClaims(nil, false)
				claims.Bound.Key = key
				if tt.isMachine {
					claims.GrantID = NewMachineGrant(f.client("app"), false)
				}
				f.editClient("app", func(c *store.Client) {
					c.SecretHash, c.GrantTypes = tt.client.SecretHash, tt.client.GrantTypes
				})
				f.ok(f.store.UpdateGrant(f.ctx, "merged", func(g *store.Grant) {
					g.DPoPKey, g.BoundLater = tt.grantKey, tt.boundLater
				}))
				f.configureMerge(func(m *policy.Member) { m.Server.RequireDPoP = true })
				f.wantMembers(f.sign(claims), tt.want)
			})
		})
	}
}

func TestMembersFollowTheClientAndTheUser(t *testing.T) {
	run(t, func(f *fixture) {
		token := mergeTokens["login"](f, nil)
		f.configureMerge(func(m *policy.Member) { m.Server.Rules = []policy.Rule{{Who: []string{"group:eng"}}} })
		f.wantMembers(token, "files wiki")
		f.editClient("app", func(c *store.Client) { c.Resources = []string{mergeURL, wikiURL} })
		f.wantMembers(token, "wiki")
		f.editAnn(func(u *store.User) { u.Groups = nil })
		f.wantMembers(token, "")
	})
}
