package gateway

import (
	"net/url"
	"strings"
	"testing"

	"golang.org/x/net/http/httpguts"

	"github.com/usher-mcp/usher/internal/resource"
)

func FuzzAHandleOpensOnlyForItsOwner(f *testing.F) {
	s, owner := newHandles([32]byte{}, "https://a.example/mcp"), &resource.Caller{Subject: "al", ClientID: "app"}
	f.Add("id", "a", "lapp")
	f.Add("a.b.", "al", "other")
	f.Add(s.seal(owner, "", "id"), "al", "app")
	f.Fuzz(func(t *testing.T, id, subject, client string) {
		sealed := s.seal(owner, "", id)
		back, ok := s.open(&resource.Caller{Subject: subject, ClientID: client}, "", sealed)
		if own := subject == owner.Subject && client == owner.ClientID; own != ok || own && back != id {
			t.Errorf("for %q of %q, %q opens as %q, %v", subject, client, sealed, back, ok)
		}
		if _, ok := s.open(owner, forTask, sealed); ok {
			t.Errorf("%q opens for another purpose", sealed)
		}
		if inner, ok := s.open(owner, "", id); ok && s.seal(owner, "", inner) != id {
			t.Errorf("%q opens though it was never sealed", id)
		}
	})
}

func FuzzANameReachesTheBackendAsItIs(f *testing.F) {
	for _, name := range []string{"alice", " a b ", "a,b", "100%2C", "grüß\r\nX: y", "\xff\x7f"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		sent := escape(name)
		if back, err := url.PathUnescape(strings.TrimSpace(sent)); err != nil || back != name ||
			strings.Contains(sent, ",") || !httpguts.ValidHeaderFieldValue(sent) {
			t.Errorf("%q travels as %q, and arrives as %q", name, sent, back)
		}
	})
}
