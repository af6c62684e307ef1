package keys

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/safefile"
)

// ErrWrongMaster means that the master key does not open the root secret.
var ErrWrongMaster = errors.New("is not the one that sealed this database")

// Master says where the master key is.
type Master struct {
	Key  []byte // 32 bytes; if nil, File is used
	File string // made at the first start
}

// inFile reports whether the key is in m.File, and not given by the environment.
func (m Master) inFile() bool { return m.Key == nil }

// source names where the key is, for messages.
func (m Master) source() string {
	if m.inFile() {
		return m.File
	}
	return "USHER_MASTER_KEY"
}

// Check returns an error unless m opens st. It changes nothing. Any key opens a database that has no root yet.
func (m Master) Check(ctx context.Context, st *store.Store) error {
	sealed, err := st.Setting(ctx, rootSetting)
	if errors.Is(err, store.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	_, err = m.unsealRoot(sealed)
	return err
}

// unsealRoot returns the root secret. If this is not the key that sealed it, the error wraps ErrWrongMaster.
func (m Master) unsealRoot(sealed string) (Secret, error) {
	master, err := m.load()
	if err != nil {
		return Secret{}, err
	}
	root, err := master.Open(sealed, rootSetting)
	if err != nil || len(root) != len(Secret{}) {
		return Secret{}, fmt.Errorf("the master key in %s %w; supply the original key (nothing was changed)",
			m.source(), ErrWrongMaster)
	}
	return Secret(root), nil
}

// loadOrCreate is load, but first makes a key file that is missing.
func (m Master) loadOrCreate() (Secret, error) {
	if m.inFile() {
		err := safefile.Create(m.File, newSecret().text())
		if err != nil && !errors.Is(err, fs.ErrExist) {
			return Secret{}, fmt.Errorf("cannot write the master key: %w", err)
		}
	}
	return m.load()
}

// load returns the master key.
func (m Master) load() (Secret, error) {
	if !m.inFile() {
		if len(m.Key) != len(Secret{}) {
			return Secret{}, fmt.Errorf("the master key in %s is not 32 bytes; "+
				"make one with: openssl rand -base64 32", m.source())
		}
		return Secret(m.Key), nil
	}
	text, err := os.ReadFile(m.File)
	if err != nil {
		return Secret{}, fmt.Errorf("cannot read the master key (%w); restore that file or set USHER_MASTER_KEY", err)
	}
	key, ok := ParseKey(text)
	if !ok {
		return Secret{}, fmt.Errorf("the master key in %s is not 32 bytes in base64; "+
			"restore that file from a backup (nothing was changed)", m.File)
	}
	return key, nil
}

// ParseKey reads a master key: 32 bytes in base64.
func ParseKey(text []byte) (key Secret, ok bool) {
	raw, err := base64.StdEncoding.DecodeString(strings.TrimSpace(string(text)))
	copy(key[:], raw)
	return key, err == nil && len(raw) == len(key)
}

// text returns s as a key file holds it. It is the inverse of ParseKey.
func (s Secret) text() []byte { return []byte(base64.StdEncoding.EncodeToString(s[:]) + "\n") }
