package config

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/usher-mcp/usher/internal/oauth"
)

func FuzzAFileLoadsOrSaysWhereItIsWrong(f *testing.F) {
	for _, text := range []string{
		"", "# nothing\n", "---\n---\n", "[", "url: [a]\n", "tokens: {access_ttl: 60}\n", "a: &a [*a]\n", "<<: s",
		"? [a]\n: b\n", "url: !!str |\n  x\n", "servers: &s {a: {<<: *s}}\n",
		"url: https://mcp.example.com\ntokens: {access_ttl: 1d12h, refresh: no}\n" +
			"rate_limits: {mcp: {rate: 0.5}}\nnetwork: {trusted_proxies: [10.0.0.0/8]}\n",
		"servers:\n  a: &a\n    backend: http://127.0.0.1:1/mcp\n    headers: {Key: \"${FUZZED}\"}\n" +
			"    allow:\n      - {who: [\"*\"], tools: [\"read_*\"]}\n  b: {<<: *a, path: /b}\n",
		"providers:\n  p: {type: oidc, issuer: \"https://id.example\", client_id: a, " +
			"client_secret: \"${FUZZED}\", allow: [\"domain:example.com\"]}\n",
	} {
		f.Add(text)
	}
	f.Setenv("FUZZED", "a: [secret")
	path := filepath.Join(f.TempDir(), "usher.yaml")
	f.Fuzz(func(t *testing.T, text string) {
		hasOtherVariable := strings.Contains(strings.ReplaceAll(text, "${FUZZED}", ""), "${")
		if strings.Contains(text, "_file") || hasOtherVariable || strings.Contains(text, "\x00") {
			return // it could name something of this machine's
		}
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		c, err := Load(Overrides{File: path})
		if err != nil && !strings.Contains(err.Error(), path) {
			t.Errorf("%q is refused without a place: %v", text, err)
		}
		if err == nil && (c.Tokens.AccessTTL < time.Second || c.URL != "" && !oauth.IsSecure(c.URL)) {
			t.Errorf("%q gives the URL %q and tokens of %v", text, c.URL, c.Tokens.AccessTTL)
		}
	})
}

func FuzzTextReadsAlikeInEachEncoding(f *testing.F) {
	for _, text := range []string{"a: b\r\nc: grüß 🔑\r", "\ufeffa", "\xff\xfea\x00", "\x00a", "a\xff"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		text, err := ReadText(strings.NewReader(raw))
		if err != nil || len(text) > maxText/4 {
			return
		}
		if !utf8.ValidString(text) || strings.ContainsAny(text, "\r\x00") {
			t.Fatalf("%q reads as %q", raw, text)
		}
		for _, order := range []binary.AppendByteOrder{binary.LittleEndian, binary.BigEndian} {
			var wide []byte
			for _, unit := range utf16.Encode([]rune("\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"))) {
				wide = order.AppendUint16(wide, unit)
			}
			if again, err := ReadText(bytes.NewReader(wide)); err != nil || again != text {
				t.Errorf("%q in %v reads as %q, %v", text, order, again, err)
			}
		}
	})
}

func FuzzADurationReadsBackAsItIsShown(f *testing.F) {
	for _, text := range []string{
		"0", "90s", "1d12h", "99999d", "106751d", "2400000h", "-24h", "1.5d", "1d-1h", "1d1d",
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		d, ok := ParseDuration(text)
		if plain, err := time.ParseDuration(text); err == nil && (!ok || d != plain) {
			t.Errorf("%q reads as %v, want %v", text, d, plain)
		}
		if back, again := ParseDuration(formatDuration(d)); ok && d >= 0 && (!again || back != d) {
			t.Errorf("%q is shown as %q, which reads as %v", text, formatDuration(d), back)
		}
	})
}
