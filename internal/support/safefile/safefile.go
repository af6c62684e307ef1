// Package safefile writes files of mode 0600 that are whole or absent, whenever the process dies.
package safefile

import (
	"errors"
	"os"
	"path/filepath"
)

// Create writes a new file. It fails with fs.ErrExist if path exists.
func Create(path string, data []byte) error { return write(path, data, os.Link) }

// Replace writes a file in place of any that is there.
func Replace(path string, data []byte) error { return write(path, data, os.Rename) }

func write(path string, data []byte, publish func(from, to string) error) error {
	dir := filepath.Dir(path)
	f, err := os.CreateTemp(dir, "."+filepath.Base(path)+"-*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(f.Name()) }()
	_, err = f.Write(data)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := publish(f.Name(), path); err != nil {
		return err
	}
	if d, err := os.Open(dir); err == nil {
		_ = d.Sync() // Windows cannot sync a folder
		_ = d.Close()
	}
	return nil
}
