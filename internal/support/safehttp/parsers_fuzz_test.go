package safehttp

import (
	"net/url"
	"strings"
	"testing"

	"golang.org/x/net/idna"
)

func FuzzThePinHoldsToTheTypedDomain(f *testing.F) {
	for _, endpoint := range []string{
		"https://mcp.example.com/token",
		"https://EXAMPLE.com.:8443",
		"https://example.com.other.test",
		"https://mcp.example.com@other.test",
		"https://notexample.com",
		"https://other.test\\.example.com",
		"https://[::1%25.example.com]",
		"https://other.test。example.com",
	} {
		f.Add(endpoint)
	}
	f.Fuzz(func(t *testing.T, endpoint string) {
		typed := []string{"mcp.example.com"}
		loose, strict := Pin(endpoint, typed, false) == nil, Pin(endpoint, typed, true) == nil
		if !loose && !strict {
			return
		}
		u, _ := url.Parse(endpoint)
		dialled, err := idna.Lookup.ToASCII(u.Hostname()) // as net/http has it
		if err != nil {
			dialled = strings.ToLower(u.Hostname())
		}
		dialled = strings.TrimSuffix(dialled, ".")
		if !loose || !strings.HasSuffix("."+dialled, ".example.com") || strings.Contains(dialled, ":") ||
			strict && dialled != typed[0] {
			t.Errorf("%q passes (loose %v, strict %v), and leads to %q", endpoint, loose, strict, dialled)
		}
	})
}
