package session

import (
	"bytes"
	"compress/flate"
	"encoding/json"
	"net/http"
)

const (
	// maxUncompressed is the size in bytes above which state is compressed, because its sealed text goes in URLs.
	maxUncompressed = 1024
	// compressedMark is the first byte of compressed state. JSON never starts with it.
	compressedMark = 0
)

// Seal returns v as text that only this browser can bring back, and only for purpose.
// So Usher needs to store nothing for a request of somebody who is not signed in.
func (m *Manager) Seal(w http.ResponseWriter, r *http.Request, purpose string, v any) (string, error) {
	plain, err := json.Marshal(v)
	if err != nil {
		return "", err
	}
	if len(plain) > maxUncompressed {
		plain = compress(plain)
	}
	secret := m.ensureBrowserSecret(w, r)
	return m.sealer.Seal(plain, purpose+" "+secret), nil
}

// Open is the inverse of Seal. It reports whether sealed is this browser's, and could be read into v.
func (m *Manager) Open(r *http.Request, purpose, sealed string, v any) bool {
	for _, secret := range m.browserSecrets(r) {
		plain, err := m.sealer.Open(sealed, purpose+" "+secret)
		if err != nil {
			continue
		}
		err = decodeState(plain, v)
		return err == nil
	}
	return false
}

func compress(plain []byte) []byte {
	var compressed bytes.Buffer
	compressed.WriteByte(compressedMark)
	// None of these can fail: the level is valid, and a Buffer takes everything.
	writer, _ := flate.NewWriter(&compressed, flate.DefaultCompression)
	_, _ = writer.Write(plain)
	_ = writer.Close()
	return compressed.Bytes()
}

// decodeState reads JSON, which may be compressed, into v.
func decodeState(plain []byte, v any) error {
	if plain[0] != compressedMark {
		return json.Unmarshal(plain, v)
	}
	return json.NewDecoder(flate.NewReader(bytes.NewReader(plain[1:]))).Decode(v)
}
