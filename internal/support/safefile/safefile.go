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

// write puts data in a temporary file beside path, and calls publish to give that file its name in one step.
func write(path string, data []byte, publish func(from, to string) error) error {
	dir := filepath.Dir(path)
	f, err := os.CreateTemp(dir, "."+filepath.Base(path)+"-*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(f.Name()) }()
	_, writeErr := f.Write(data)
	if err := errors.Join(writeErr, f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := publish(f.Name(), path); err != nil {
		return err
	}
	syncDir(dir)
	return nil
}

// syncDir makes a new name in dir durable where it can. It ignores errors, because Windows cannot sync a folder.
func syncDir(dir string) {
	d, err := os.Open(dir)
	if err != nil {
		return
	}
	_ = d.Sync()
	_ = d.Close()
}
