package protocol

import (
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestAnIDTokenHintAdmitsOnlyItsUser(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{})
	s.AddUser("alice")
	c := s.client
	c.User = "alice"
	var tokens struct {
		Access string `json:"access_token"`
		ID     string `json:"id_token"`
	}
	c.Exchange(c.Code(url.Values{"scope": {"openid"}}), nil).Want(200).Decode(&tokens)
	hinting := func(hint string) url.Values { return url.Values{"scope": {"openid"}, "id_token_hint": {hint}} }
	request := c.AuthorizeURL(hinting(tokens.ID))

	back := s.Browser(t).Approve(request, rig.Admin).Callback()
	if back.Get("error") != "login_required" || back.Has("code") {
		t.Errorf("another user signed in, and the client got %v", back)
	}

	other := s.Browser(t)
	other.Open(s.URL+"/login").SignIn(rig.Admin, rig.Password).Want(200)
	if !other.Open(request).IsSignIn() {
		t.Fatal("another user's session answers for the one in the hint")
	}
	got := c.Exchange(other.Approve(request, "alice").Code(), nil).Tokens()
	equal(t, "sub", claim(t, got.Access, "sub"), claim(t, tokens.ID, "sub"))

	id, access := strings.Split(tokens.ID, "."), strings.Split(tokens.Access, ".")
	for _, hint := range []string{"junk", tokens.Access, id[0] + "." + id[1] + "." + access[2]} {
		s.wantRefused(c, hinting(hint), "invalid_request")
	}

	// The same key under another name.
	elsewhere := rig.New(t, rig.Options{})
	elsewhere.Data = s.Data
	elsewhere.Restart()
	back = elsewhere.Browser(t).Open(elsewhere.Client(t, c.ID, "").AuthorizeURL(hinting(tokens.ID))).Callback()
	equal(t, "the error for another issuer's hint", back.Get("error"), "invalid_request")
}
