package safefile

import (
	"errors"
	"io"
	"os"
)

// Stream is Create for what is too large to hold. If fill fails, no file appears.
func Stream(path string, fill func(io.Writer) error) error {
	return write(path, nil, func(from, to string) error {
		f, err := os.OpenFile(from, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		if err := errors.Join(fill(f), f.Sync(), f.Close()); err != nil {
			return err
		}
		return os.Link(from, to)
	})
}
