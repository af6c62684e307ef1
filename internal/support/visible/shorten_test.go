package visible

import "testing"

func TestShortenCutsBetweenWords(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"":                 "",
		" Reads\n a file ": "Reads a file",
		"Reads a folder":   "Reads a…",
		"Reads files, too": "Reads files…",
		"ファイルの内容を読み込んで返します": "ファイルの内容を読み込ん…",
	} {
		if got := Shorten(text, 12); got != want {
			t.Errorf("%q becomes %q, want %q", text, got, want)
		}
	}
}
