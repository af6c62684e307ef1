package names

import (
	"testing"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	subject  = "7c9e6679-7425-40de-944b-e07fc1f90ae7"
	randomID = "ABCDEFGHIJKLMNOPQRK3F7A2QW"
)

func corpUser(email, fullName string) User {
	return OfUser(&store.User{
		Name: "corp:" + subject, Provider: "corp", Subject: subject, Email: email, FullName: fullName,
	})
}

func client(id, name, source string) Client {
	return OfClient(&store.Client{ID: id, Name: name, Source: source})
}

func TestAUserInALineOfText(t *testing.T) {
	const email, short = "kim@example.com", " (corp:7c9e6679…)"
	for _, c := range []struct {
		user        User
		full, brief string
	}{
		{OfUser(&store.User{Name: "alice", Email: "alice@example.com"}), "alice", "alice"},
		{Directory{}.User("gone"), "gone", "gone"},
		{corpUser(email, "Kim Lee"), email + ` "Kim Lee"` + short, email + " (corp)"},
		{corpUser(email, email), email + short, email + " (corp)"},
		{corpUser("", subject), "corp:" + subject, "corp:" + subject},
		{corpUser("", email), `"` + email + `"` + short, `"` + email + `"` + short},
		{corpUser("", `a" admin "`), `"a\" admin \""` + short, `"a\" admin \""` + short},
	} {
		if full, brief := c.user.String(), c.user.Brief(); full != c.full || brief != c.brief {
			t.Errorf("%#v is %s and %s, want %s and %s", c.user, full, brief, c.full, c.brief)
		}
	}
}

func TestAClientInALineOfText(t *testing.T) {
	const document = "https://a.example/app.json" // as long as a random id
	for want, c := range map[string]Client{
		"bot":                       client("bot", "bot", store.SourceOperator),
		"Bot (" + randomID + ")":    client(randomID, "Bot", store.SourceOperator),
		`"Code" (…K3F7A2QW)`:        client(randomID, "Code", store.SourceRegistration),
		randomID:                    client(randomID, "", store.SourceRegistration),
		`"Code" (` + document + ")": client(document, "Code", store.SourceDocument),
		`"CI" (personal:…K3F7A2QW)`: {ID: store.PersonalClientPrefix + randomID, Name: "CI", SelfDeclared: true},
	} {
		if got := c.String(); got != want {
			t.Errorf("%#v is %s, want %s", c, got, want)
		}
	}
}

func TestMatch(t *testing.T) {
	kim := corpUser("k.lee@example.com", "Kim Lee")
	impostor := corpUser("", "k.lee@example.com")
	code := client(randomID, "Visual Studio Code", store.SourceRegistration)
	for _, c := range []struct {
		of   interface{ Match(text string) Match }
		text string
		want Match
	}{
		{kim, "K.Lee@example.com", Verified},
		{kim, "corp:7c9e6679…", Verified},
		{kim, "corp:7c9e6679", Verified},
		{kim, "k.lee", Loose},
		{kim, "KIM", Loose},
		{kim, "kim lee", Loose},
		{kim, "lee kim", NoMatch},
		{kim, "ki", NoMatch},
		{kim, "example.com", NoMatch},
		{kim, " ", NoMatch},
		{impostor, "k.lee@example.com", Loose},
		{impostor, "", NoMatch},
		{code, "…K3F7A2QW", Verified},
		{code, "k3f7a2qw", Verified},
		{code, "studio code", Loose},
		{code, "visual code", NoMatch},
		{code, "…", NoMatch},
		{code, "the Visual Studio Code editor", NoMatch},
	} {
		if got := c.of.Match(c.text); got != c.want {
			t.Errorf("%q matches %s with %d, want %d", c.text, c.of, got, c.want)
		}
	}
}

func TestATokenThatWasPastedIntoANameIsHidden(t *testing.T) {
	pasted := oauth.NewPersonalToken()
	for _, got := range []string{corpUser("", pasted).Declared, OfClient(&store.Client{Name: pasted}).Name} {
		if got != "usher_pat_..." {
			t.Errorf("the name is shown as %q", got)
		}
	}
}
