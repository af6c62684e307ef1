package safehttp

import (
	"errors"
	"net/netip"
	"strings"
	"testing"
)

func TestOnlyPublicAddressesPass(t *testing.T) {
	for want, list := range map[bool]string{
		true: `1.1.1.1 100.63.255.255 100.128.0.0 172.15.255.255 172.32.0.0 198.20.0.0 223.255.255.255
			2001:200::1 2606:4700::1`,
		false: `0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.0 100.127.255.255 127.9.9.9 169.254.1.1 172.16.0.0
			172.31.255.255 192.0.0.1 192.0.2.1 192.88.99.1 192.168.1.1 198.19.0.1 198.51.100.1 203.0.113.1
			224.0.0.1 255.255.255.255 :: ::1 fe80::1 fec0::1 fd00::1 ff02::1 ::ffff:10.0.0.1 ::ffff:1.1.1.1
			::10.0.0.1 64:ff9b::a00:1 2002:a00:1:: 2001::1 2001:db8::1 3fff::1 2606:4700::5efe:a00:1
			2606:4700::200:5efe:a00:1 2606:4700::1%eth0`,
	} {
		for a := range strings.FieldsSeq(list) {
			if isPublic(netip.MustParseAddr(a)) != want {
				t.Errorf("isPublic(%s) is not %v", a, want)
			}
		}
	}
}

func TestAllowedEntries(t *testing.T) {
	for entry, want := range map[string]bool{
		"IdP.internal.": true, "localhost": true, "10.0.0.5": true, "10.0.0.0/8": true, "fd00::/8": true, "::1": true,
		"":             false,
		"*.internal":   false,
		"idp:443":      false,
		"https://idp":  false,
		"10.0.0.0/33":  false,
		"10.0.0.256":   false,
		"fe80::1%eth0": false,
	} {
		_, err := New(Options{AllowPrivate: []string{entry}})
		if (err == nil) != want || (CheckAllowed(entry) == nil) != want {
			t.Errorf("%q: %v", entry, err)
		}
	}
	for _, file := range []string{"missing.pem", "guard.go"} {
		if _, err := New(Options{CAFile: file}); err == nil {
			t.Errorf("%s was taken for a CA file", file)
		}
	}
}

func TestPin(t *testing.T) {
	for _, c := range []struct {
		host, typed   string
		loose, strict bool
	}{
		{"ID.example.com.:8443", "id.EXAMPLE.com", true, true},
		{"xn--bcher-kva.example", "bücher.example", true, true},
		{"[::1]:1", "::1", true, true},
		{"localhost:1", "localhost:2", true, true},
		{"token.example.com", "login.example.com", true, false},
		{"example.com.example.org", "example.com", false, false},
		{"example.com@example.org", "example.com", false, false},
		{"a.github.io", "b.github.io", false, false},
		{"a.co.uk", "b.co.uk", false, false},
		{"10.0.0.1", "127.0.0.1", false, false},
		{"localhost", "127.0.0.1", false, false},
		{"a.b.localhost", "b.localhost", false, false},
		{"", "", false, false},
		{"%", "example.com", false, false},
	} {
		for strict, want := range map[bool]bool{false: c.loose, true: c.strict} {
			err := Pin("https://"+c.host+"/token", []string{"other.test", c.typed}, strict)
			_, refused := errors.AsType[*PinError](err)
			if refused == want || err != nil && !strings.HasPrefix(err.Error(), "token_endpoint host mismatch") {
				t.Errorf("%+v, strict %v: %v", c, strict, err)
			}
		}
	}
}
