package httpx

import (
	"net/http"
	"net/netip"
	"testing"
)

func FuzzACallerCannotChooseItsAddress(f *testing.F) {
	for _, claimed := range []string{
		"", "10.0.0.2", "198.51.100.1, 10.0.0.2", "[::ffff:10.0.0.2]:80", "fe80::1%eth0", "unknown,,",
	} {
		f.Add(claimed)
	}
	trusted := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
	f.Fuzz(func(t *testing.T, claimed string) {
		from := func(peer string, forwarded ...string) netip.Addr {
			return addressOf(&http.Request{
				RemoteAddr: peer,
				Header:     http.Header{"X-Forwarded-For": forwarded},
			}, trusted)
		}
		for _, got := range []netip.Addr{
			from("192.0.2.7:1", claimed),
			from("10.0.0.1:1", claimed+", 192.0.2.7"),
			from("10.0.0.1:1", claimed, "192.0.2.7"),
		} {
			if got.String() != "192.0.2.7" {
				t.Errorf("claiming %q gives %v", claimed, got)
			}
		}
		if got := from("10.0.0.1:1", claimed); !got.IsValid() || got.Zone() != "" || got.Is4In6() {
			t.Errorf("a proxy that says %q gives %v", claimed, got)
		}
	})
}
