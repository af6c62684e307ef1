package keys

import (
	"bytes"
	"encoding/base64"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/usher-mcp/usher/internal/store"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newStore(t *testing.T) *store.Store {
	st := must(store.Open(t.Context(), filepath.Join(t.TempDir(), "usher.db")))
	t.Cleanup(func() { _ = st.Close() })
	return st
}

func TestASealedValueOpensOnlyUnchangedWithItsKeyAndLabel(t *testing.T) {
	key := newSecret()
	sealed := key.Seal([]byte("plain"), "label")
	if got := must(key.Open(sealed, "label")); string(got) != "plain" || sealed == key.Seal(got, "label") {
		t.Errorf("opened %q, or sealed it alike twice", got)
	}
	changed := must(encoding.DecodeString(sealed))
	changed[len(changed)-1] ^= 1
	for name, c := range map[string]struct {
		key           Secret
		sealed, label string
	}{
		"another key":   {newSecret(), sealed, "label"},
		"a derived key": {key.For("other"), sealed, "label"},
		"another label": {key, sealed, "other"},
		"changed":       {key, encoding.EncodeToString(changed), "label"},
		"cut short":     {key, sealed[:8], "label"},
		"not base64":    {key, "!", "label"},
	} {
		if _, err := c.key.Open(c.sealed, c.label); !errors.Is(err, ErrUnsealable) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if key.For("a").MAC("m") == key.For("b").MAC("m") || key.MAC("m") == key.MAC("n") {
		t.Error("a MAC ignores its purpose or its message")
	}
}

func TestAWrongOrUnreadableMasterKeyIsNeverReplaced(t *testing.T) {
	t.Parallel()
	st, original := newStore(t), Master{File: filepath.Join(t.TempDir(), "master.key")}
	root, other := must(OpenRoot(t.Context(), st, original)), newSecret()
	for name, c := range map[string]struct {
		file, key []byte
		says      string
	}{
		"missing":        {says: "cannot read"},
		"empty":          {file: []byte{}, says: "not 32 bytes"},
		"short":          {file: []byte("c2hvcnQ="), says: "not 32 bytes"},
		"wrong file":     {file: base64.StdEncoding.AppendEncode(nil, other[:]), says: "master.key is not the one"},
		"short variable": {key: other[:16], says: "not 32 bytes"},
		"wrong variable": {key: other[:], says: "USHER_MASTER_KEY is not the one"},
	} {
		m := Master{Key: c.key, File: filepath.Join(t.TempDir(), "master.key")}
		if c.file != nil {
			must(0, os.WriteFile(m.File, c.file, 0o600))
		}
		if _, err := OpenRoot(t.Context(), st, m); err == nil || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%s: got %v, want %q", name, err, c.says)
		}
		if after, _ := os.ReadFile(m.File); !bytes.Equal(after, c.file) {
			t.Errorf("%s: the key file was written", name)
		}
	}
	if must(OpenRoot(t.Context(), st, original)) != root {
		t.Error("the original key no longer gives the original root")
	}
}

func TestFirstStartsAtOnceAgreeOnTheKeys(t *testing.T) {
	t.Parallel()
	st, m := newStore(t), Master{File: filepath.Join(t.TempDir(), "master.key")}
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			if _, err := OpenRing(t.Context(), st, must(OpenRoot(t.Context(), st, m)), using("ES256")); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if stored := must(st.SigningKeys(t.Context())); len(stored) != 1 {
		t.Errorf("there are %d signing keys", len(stored))
	}
}

func TestTokensVerifyAfterRestartsWithOtherAlgorithms(t *testing.T) {
	t.Parallel()
	st, root, tokens := newStore(t), newSecret(), map[jose.SignatureAlgorithm]string{}
	for _, algorithm := range []jose.SignatureAlgorithm{jose.ES256, jose.RS256, jose.EdDSA} {
		ring := must(OpenRing(t.Context(), st, root, using(string(algorithm))))
		tokens[algorithm] = must(ring.Sign(t.Context(), "at+jwt", "claims"))
	}
	set := must(must(OpenRing(t.Context(), st, root, using("EdDSA"))).Public(t.Context()))
	if len(set.Keys) != len(tokens) {
		t.Errorf("there are %d keys, want one for each algorithm", len(set.Keys))
	}
	for algorithm, token := range tokens {
		signed := must(jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{algorithm}))
		header := signed.Signatures[0].Protected
		key := set.Key(header.KeyID)[0]
		if _, err := signed.Verify(key); err != nil || !key.IsPublic() || header.ExtraHeaders["typ"] != "at+jwt" {
			t.Errorf("%s: %v, public key %v, header %v", algorithm, err, key.IsPublic(), header.ExtraHeaders)
		}
	}
	if _, err := OpenRing(t.Context(), st, root, using("HS256")); err == nil {
		t.Error("HS256 was accepted")
	}
}

func TestAnUnreadableSigningKeyIsNeverReplaced(t *testing.T) {
	t.Parallel()
	st := newStore(t)
	must(OpenRing(t.Context(), st, newSecret(), using("ES256")))
	before := must(st.SigningKeys(t.Context()))[0]
	for _, algorithm := range []string{"ES256", "EdDSA"} {
		if _, err := OpenRing(t.Context(), st, newSecret(), using(algorithm)); !errors.Is(err, ErrUnsealable) {
			t.Errorf("%s: %v", algorithm, err)
		}
	}
	if after := must(st.SigningKeys(t.Context())); len(after) != 1 || after[0].Sealed != before.Sealed {
		t.Error("the stored keys changed")
	}
}
