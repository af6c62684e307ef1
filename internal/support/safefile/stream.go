package safefile

import (
	"errors"
	"io"
	"os"
)

// Stream is like Create, for content that is too large to hold in memory. If fill fails, no file appears.
func Stream(path string, fill func(io.Writer) error) error {
	// The temporary file starts empty, and is filled just before it gets its name.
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
