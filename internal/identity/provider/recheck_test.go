package provider

import (
	"errors"
	"fmt"
	"testing"
)

func TestAPartialAnswerIsCompletedFromWhatWasKnown(t *testing.T) {
	eng := obj{"groups": []string{"eng"}}
	for name, c := range map[string]struct {
		token, info obj // at the sign-in
		fresh       any // the groups of the next ID token
		want        string
	}{
		"the token has other groups":           {eng, eng, []string{"ops"}, "[ops]"},
		"the only source no longer has groups": {eng, nil, nil, "[]"},
		"groups come from userinfo":            {nil, eng, nil, "[eng]"},
		"only the first token was a full one":  {eng, eng, nil, "[eng]"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFake(t, generic)
			f.sent["refresh_token"], f.info["email"], f.info["email_verified"] = "r", "a@example.com", true
			known, before := f.signIn(c.token, c.info)
			f.id["groups"], f.status["info"] = c.fresh, 503
			_, tokens, err := f.Recheck(t.Context(), "1", *before)
			partial, ok := errors.AsType[*PartialAnswer](err)
			want(t, ok, true)
			want(t, tokens.Confirmed, before.Confirmed)

			id, err := f.Complete("1", partial, known.Lasting(), tokens)
			want(t, err, nil)
			want(t, fmt.Sprint(id.Groups), c.want)
			want(t, id.Email, "a@example.com")
			_, err = f.Complete("2", partial, known.Lasting(), tokens)
			wantError(t, err, "another user", true)
		})
	}
}

func TestOnlyAnAnswerConfirms(t *testing.T) {
	for name, c := range map[string]struct {
		tokens             Tokens
		userinfo, confirms bool
	}{
		"a refresh":         {Tokens{Refresh: "r"}, false, true},
		"userinfo":          {Tokens{Access: "a"}, true, true},
		"nowhere to ask":    {Tokens{Access: "a"}, false, false},
		"nothing to ask by": {Tokens{}, true, false},
	} {
		f := newFake(t, generic)
		if !c.userinfo {
			delete(f.meta, "userinfo_endpoint")
		}
		_, tokens, err := f.Recheck(t.Context(), "1", c.tokens)
		if err != nil || tokens.Confirmed.IsZero() == c.confirms {
			t.Errorf("%s: confirmed at %v, with the error %v", name, tokens.Confirmed, err)
		}
	}
}
