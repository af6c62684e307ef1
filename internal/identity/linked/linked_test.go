package linked

import (
	"errors"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/linked/thirdparty"
)

func TestWhichKeysAreTaken(t *testing.T) {
	f := newFixture(t)
	long := strings.Repeat("k", MaxKeyLength)
	for pasted, want := range map[string]string{
		"sk-1":             "sk-1",
		" sk-2\r\n":        "sk-2",
		`user "a":b c`:     `user "a":b c`,
		long:               long,
		long + "k":         "",
		" \n":              "",
		"sk\r\nX-Admin: 1": "",
		"sk\x00":           "",
		"sk-\u200b3":       "",
		"sk-\xff":          "",
	} {
		f.ok(f.SetKey(t.Context(), "al", "search", "earlier"))
		err := f.SetKey(t.Context(), "al", "search", pasted)
		if _, isRefused := errors.AsType[KeyError](err); isRefused != (want == "") {
			t.Errorf("%.20q: the error is %v", pasted, err)
		}
		if want == "" {
			want = "earlier"
		}
		if got := f.mustGet("al", "search").Value; got != want {
			t.Errorf("%.20q: the key is %.20q", pasted, got)
		}
	}
	f.is(f.SetKey(t.Context(), "al", "tracker", "key"), ErrNoSuchServer)
	f.is(f.SetKey(t.Context(), "al", "nothing", "key"), ErrNoSuchServer)
}

func TestWhatVoidsALink(t *testing.T) {
	for name, test := range map[string]struct {
		server string
		change func(*config.Server)
		want   State
	}{
		"another backend":         {"tracker", func(s *config.Server) { s.Backend += "/v2" }, Void},
		"another backend for key": {"search", func(s *config.Server) { s.Backend += "?tenant=2" }, Void},
		"a command":               {"search", func(s *config.Server) { s.Command = []string{"x"} }, Void},
		"another client":          {"tracker", func(s *config.Server) { s.UserAuth.OAuth.ClientID = "other" }, Void},
		"another issuer": {
			"tracker", func(s *config.Server) { s.UserAuth.OAuth.Issuer = "https://other.example" }, Void,
		},
		"a key, and no OAuth": {"tracker", func(s *config.Server) { s.UserAuth.Kind = config.UserAuthSecret }, Void},
		"no user_auth":        {"tracker", func(s *config.Server) { s.UserAuth = config.UserAuth{} }, Void},
		"a new client secret": {"tracker", func(s *config.Server) { s.UserAuth.OAuth.ClientSecret = "new" }, Linked},
		"another path":        {"tracker", func(s *config.Server) { s.Path = "/elsewhere" }, Linked},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.link("al")
			f.ok(f.SetKey(t.Context(), "al", "search", "key"))
			settings := f.cfg.Servers[test.server]
			test.change(&settings)
			f.cfg.Servers[test.server] = settings

			f.wantState("al", test.server, test.want)
			if test.want != Void {
				return
			}
			_, err := f.get("al", test.server)
			f.is(err, ErrNotLinked)
			_, err = f.Unlink(t.Context(), "al", test.server)
			f.ok(err)
			if len(f.issuer.revoked) > 0 {
				t.Error("a void token was sent")
			}
		})
	}
}

func TestASealedLinkOpensOnlyInItsOwnRow(t *testing.T) {
	f := newFixture(t)
	f.cfg.Servers["twin"] = f.cfg.Servers["search"]
	f.ok(f.SetKey(t.Context(), "al", "search", "als-own-key"))
	row, err := f.Store.Link(t.Context(), "al", "search")
	f.ok(err)
	for _, to := range []linkKey{{"bo", "search"}, {"al", "twin"}} {
		moved := *row
		moved.UserID, moved.Server = to.userID, to.server
		f.ok(f.Store.SetLink(t.Context(), &moved))
		_, err = f.get(to.userID, to.server)
		f.is(err, ErrNotLinked)
	}
}

func TestALinkIsFinishedOnlyAsItBegan(t *testing.T) {
	f := newFixture(t)
	_, attempt, err := f.Begin(t.Context(), "al", "tracker", "state")
	f.ok(err)
	response := url.Values{"code": {"code"}}
	f.is(f.Finish(t.Context(), "bo", attempt, response), ErrOtherUser)

	settings := f.cfg.Servers["tracker"]
	settings.Backend += "/v2"
	f.cfg.Servers["tracker"] = settings
	f.is(f.Finish(t.Context(), "al", attempt, response), ErrServerChanged)
	if f.issuer.issued > 0 {
		t.Error("the code was redeemed")
	}
}

func TestALinkThatItsBackendRefusedIsTriedAgainLater(t *testing.T) {
	f := newFixture(t)
	ctx := t.Context()
	f.ok(f.SetKey(ctx, "al", "search", "key"))
	c := f.mustGet("al", "search")
	for range 2 {
		_, err := f.Renew(ctx, c)
		f.is(err, ErrBroken)
		f.is(f.Check(ctx, "al", "search", f.cfg.Servers["search"]), ErrBroken)
		f.edit(c, func(l *link) { l.RetryAt = time.Now().Add(-time.Second) })
		c = f.mustGet("al", "search")
		f.wantState("al", "search", Broken)
	}
	f.NoteAccepted(ctx, c)
	f.wantState("al", "search", Linked)
	f.wantEvents("al linked", "al broken", "al works again")
}

func TestTheRefusalOfAnEarlierCredentialBreaksNothing(t *testing.T) {
	f := newFixture(t)
	first := f.link("al")
	second, err := f.Renew(t.Context(), first)
	f.ok(err)
	f.is(f.Break(t.Context(), first), ErrSuperseded)
	if f.IsWithdrawn(t.Context(), first) {
		t.Error("a refresh has withdrawn the link")
	}

	third := f.link("al")
	f.is(f.Break(t.Context(), second), ErrSuperseded)
	f.wantState("al", "tracker", Linked)
	if !f.IsWithdrawn(t.Context(), second) || f.IsWithdrawn(t.Context(), third) {
		t.Error("linking again must withdraw the earlier link, and only that")
	}
	_, err = f.Unlink(t.Context(), "al", "tracker")
	f.ok(err)
	if !f.IsWithdrawn(t.Context(), third) {
		t.Error("unlinking has not withdrawn the link")
	}
}

func TestMissingScopesAreAskedForAtTheNextLink(t *testing.T) {
	f := newFixture(t)
	c := f.link("al")
	f.link("bo")
	f.ok(f.NoteMissingScopes(t.Context(), c, []string{"read", "write", `"odd"`, strings.Repeat("x", 1000)}))
	f.wantState("al", "tracker", NeedsScope)
	f.mustGet("al", "tracker")

	begin := func(user, want string) Attempt {
		t.Helper()
		page, attempt, err := f.Begin(t.Context(), user, "tracker", "state")
		f.ok(err)
		address, err := url.Parse(page)
		f.ok(err)
		if got := address.Query().Get("scope"); got != want {
			t.Errorf("%s is asked for %q, want %q", user, got, want)
		}
		return attempt
	}
	begin("bo", "") // as at first, whatever was granted then
	begin("al", "read write")
	f.link("al")
	f.wantState("al", "tracker", Linked)

	// The scopes stay for later links, until the issuer refuses them.
	for _, refusal := range []string{"access_denied", "invalid_scope"} {
		err := f.Finish(t.Context(), "al", begin("al", "read write"), url.Values{"error": {refusal}})
		f.is(err, thirdparty.ErrRefused)
	}
	begin("al", "")
	f.mustGet("al", "tracker")
}
