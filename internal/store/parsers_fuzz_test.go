package store

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

// The text is packed here, so that the fuzzer gets past gzip's checksum.
func FuzzABackupIsReadWholeOrRefused(f *testing.F) {
	whole, err := os.ReadFile("testdata/backup-schema-4.jsonl")
	if err != nil {
		f.Fatal(err)
	}
	for _, text := range [][]byte{
		whole,
		whole[:len(whole)/2],
		append(slices.Clone(whole), "{}"...),
		append(slices.Clone(whole), "]"...),
		[]byte(`{"format":"usher-backup/1","schema":1e9}`),
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		_, _ = w.Write(text) // to memory
		_ = w.Close()
		path := filepath.Join(t.TempDir(), "usher.db")
		found, err := unpack(t.Context(), &packed, path)
		if err != nil {
			return
		}
		for lines := json.NewDecoder(bytes.NewReader(text)); !errors.Is(err, io.EOF); {
			if err = lines.Decode(new(json.RawMessage)); err != nil && !errors.Is(err, io.EOF) {
				t.Fatalf("a backup is taken though part of it is not JSON: %v", err)
			}
		}
		again, err := Backup(t.Context(), path, io.Discard)
		if err != nil || again.Rows != found.Rows || again.Schema != found.Schema {
			t.Errorf("read %+v, but the database holds %+v, %v", found, again, err)
		}
	})
}
