package credfile

import (
	"bytes"
	"maps"
	"slices"
	"testing"
)

func FuzzAFileThatOpensCanBeUsedAndSaved(f *testing.F) {
	for _, data := range []string{
		"", "null", "{}", `{"version":2}`,
		`{"version":1,"servers":{"a":null,"b":{"logins":{"":null}}},"registrations":{"i":null}}`,
		`{"version":1,"servers":{"a":{"error_at":"2026-01-02T03:04:05+24:00"}}}`,
		`{"version":1,"servers":{"a":{"logins":{"":{"dpop_key":"AA==","refresh_token":"r",` +
			`"issued_at":"2026-01-02T03:04:05Z","client":{"client_id":"c"}}}}},"bindings":{"k":"i"}}`,
	} {
		f.Add([]byte(data))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := Decode(data)
		if err != nil {
			return
		}
		for _, s := range file.Servers {
			if s == nil || slices.Contains(slices.Collect(maps.Values(s.Logins)), nil) {
				t.Fatalf("%q leaves a nil entry", data)
			}
		}
		file.Server("a").Logins["new"], file.Registrations["new"], file.Bindings["new"] = new(Login), new(Identity), ""
		saved, err := file.Encode()
		if err != nil {
			t.Fatalf("%q cannot be saved: %v", data, err)
		}
		back, err := Decode(saved)
		if err != nil || back.Version != version {
			t.Fatalf("%s does not open: %v", saved, err)
		}
		if again, _ := back.Encode(); !bytes.Equal(again, saved) {
			t.Errorf("%s becomes %s", saved, again)
		}
	})
}
