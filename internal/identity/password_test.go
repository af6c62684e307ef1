package identity

import (
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"
)

func TestPasswordsAreSaltedArgon2idInOneUnicodeForm(t *testing.T) {
	t.Parallel()
	hash, err := HashPassword("cafe\u0301 au lait")
	again, _ := HashPassword("cafe\u0301 au lait")
	if err != nil || !strings.HasPrefix(hash, "$argon2id$v=19$m=19456,t=2,p=1$") || again == hash {
		t.Fatalf("got %q and %q, %v", hash, again, err)
	}
	matches := map[string]bool{"caf\u00e9 au lait": true, "cafe\u0301 au lait": true, "cafe au lait": false}
	for typed, want := range matches {
		if passwordMatches(hash, typed) != want {
			t.Errorf("%+q: want %v", typed, want)
		}
	}
	if passwordMatches("", "") || passwordMatches("damaged", "damaged") {
		t.Error("a missing or damaged hash matched")
	}
	for _, password := range []string{"", "ééééééé", strings.Repeat("a", maxPassword+1)} {
		if _, err := HashPassword(password); err == nil {
			t.Errorf("a password of %d bytes was accepted", len(password))
		}
	}
}

func TestImportedBcryptHashesVerify(t *testing.T) {
	t.Parallel()
	made, _ := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	for _, prefix := range []string{"$2a$", "$2b$", "$2y$"} {
		hash := prefix + string(made[4:])
		err := CheckImportedHash(hash)
		if err != nil || !passwordMatches(hash, password) || passwordMatches(hash, "wrong") {
			t.Errorf("%s does not verify as it should: %v", prefix, err)
		}
	}
	invalid := []string{"", password, string(made[:59]), "$2a$15" + string(made[6:]), "$1a$" + string(made[4:])}
	for _, hash := range invalid {
		if CheckImportedHash(hash) == nil {
			t.Errorf("%q was accepted", hash)
		}
	}
}

func TestLocalNamesFoldCaseAndNeverReadAsAnotherKindOfName(t *testing.T) {
	for typed, want := range map[string]string{
		" Alice ": "alice", "a.b+c@example.com": "a.b+c@example.com",
		"": "", "client:ci": "", "-flag": "", "a b": "", "\u212aim": "", strings.Repeat("a", 129): "",
	} {
		if got, err := LocalName(typed); got != want || (err != nil) != (want == "") {
			t.Errorf("%q: got %q, %v", typed, got, err)
		}
	}
}
