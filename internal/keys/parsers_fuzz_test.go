package keys

import (
	"strings"
	"testing"
)

func FuzzOnlyWhatWasSealedOpens(f *testing.F) {
	var key Secret
	seeds := []string{"", "AAAA", key.Seal([]byte("plain"), "label"), string(key.text()), string(key.text()[1:])}
	for _, text := range seeds {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if plain, err := key.Open(text, "label"); err == nil && string(plain) != "plain" {
			t.Errorf("%q opens as %q", text, plain)
		}
		sealed := key.Seal([]byte(text), "label")
		if plain, err := key.Open(sealed, "label"); err != nil || string(plain) != text {
			t.Errorf("%q comes back as %q, %v", text, plain, err)
		}
		if _, err := key.Open(sealed, text); err == nil && text != "label" {
			t.Errorf("the label %q opens it too", text)
		}
		// The last digit has two bits to spare.
		compact := strings.Join(strings.Fields(text), "")
		if master, ok := ParseKey([]byte(text)); ok && !strings.HasPrefix(compact, string(master.text()[:42])) {
			t.Errorf("%q is not the key that was read from it", text)
		}
	})
}
