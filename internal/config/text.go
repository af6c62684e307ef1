package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxText = 1 << 20

// ReadText reads what an editor or a shell of any system wrote: UTF-8 or
// UTF-16, with or without a byte-order mark. Lines end in \n in the result.
func ReadText(r io.Reader) (string, error) {
	raw, err := io.ReadAll(io.LimitReader(r, maxText+1))
	if err != nil {
		return "", err
	}
	if len(raw) > maxText {
		return "", errors.New("it is larger than 1 MiB")
	}
	// Without a mark, a zero byte in the first character shows UTF-16 (YAML 1.2 §5.2).
	var unmarked transform.Transformer = transform.Nop
	switch bytes.IndexByte(raw, 0) {
	case 0:
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	case 1:
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	}
	raw, _, err = transform.Bytes(unicode.BOMOverride(unmarked), raw)
	if err != nil {
		return "", err
	}
	text := strings.TrimLeft(string(raw), "\ufeff")
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)
	invalid := strings.IndexAny(text, "\x00"+string(utf8.RuneError))
	if invalid >= 0 {
		line := 1 + strings.Count(text[:invalid], "\n")
		return "", fmt.Errorf("line %d is not UTF-8 text; save it as UTF-8", line)
	}
	return text, nil
}

// readTextFile is ReadText for a file. Its error leaves out the path, for the caller to name or not.
func readTextFile(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", withoutPath(err)
	}
	defer f.Close()
	text, err := ReadText(f)
	return text, withoutPath(err)
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}
