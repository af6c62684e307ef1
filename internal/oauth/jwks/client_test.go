package jwks

import (
	"crypto/ed25519"
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"
)

func TestWhichKeysAClientMayRegister(t *testing.T) {
	const address = "https://app.test/keys"
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	private, _ := json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: key}}})
	public, _ := json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: key.Public()}}})
	for name, c := range map[string]struct{ inline, address, reason string }{
		"a set":               {string(public), "", ""},
		"an address":          {"", address, ""},
		"neither":             {"", "", "either"},
		"both":                {string(public), address, "either"},
		"plain http":          {"", "http://app.test/keys", "https URL"},
		"no host":             {"", "https:///keys", "https URL"},
		"a user name":         {"", "https://al@app.test/keys", "https URL"},
		"an overlong address": {"", address + strings.Repeat("s", 2048), "https URL"},
		"no JSON":             {"keys", "", "must be a key set"},
		"a private key":       {string(private), "", "must be a key set"},
		"too large a set":     {string(public) + strings.Repeat(" ", maxInlineKeys), "", "must be a key set"},
	} {
		keys, keysURL, err := CheckClientKeys([]byte(c.inline), c.address)
		if c.reason != "" {
			if err == nil || !strings.Contains(err.Error(), c.reason) {
				t.Errorf("%s: got %v, want %q", name, err, c.reason)
			}
		} else if err != nil || string(keys) != c.inline || keysURL != c.address {
			t.Errorf("%s: got %s, %q and %v", name, keys, keysURL, err)
		}
	}
}

func FuzzOnlyPublicKeysAreStored(f *testing.F) {
	key, _ := json.Marshal(jose.JSONWebKey{Key: ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))})
	public := regexp.MustCompile(`,"d":"[^"]*"`).ReplaceAll(key, nil)
	for _, keys := range []string{
		string(key),
		string(public) + `,{"kty":"oct","k":"AA"}`,
		`{"kty":"RSA","n":"AQAB","e":"AQAB"}`,
		`null`,
	} {
		f.Add([]byte(`{"keys":[` + keys + `]}`))
	}
	f.Fuzz(func(t *testing.T, inline []byte) {
		stored, _, err := CheckClientKeys(inline, "")
		if err != nil {
			return
		}
		var set jose.JSONWebKeySet
		isPrivate := func(k jose.JSONWebKey) bool { return !k.IsPublic() }
		if json.Unmarshal(stored, &set) != nil || len(set.Keys) == 0 || slices.ContainsFunc(set.Keys, isPrivate) {
			t.Errorf("%s is stored as %s", inline, stored)
		}
	})
}
