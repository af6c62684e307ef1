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
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.TrimLeft(string(raw), "\ufeff"))
	if i := strings.IndexAny(text, "\x00"+string(utf8.RuneError)); i >= 0 {
		return "", fmt.Errorf("line %d is not UTF-8 text; save it as UTF-8", 1+strings.Count(text[:i], "\n"))
	}
	return text, nil
}

// readTextFile's error leaves the path for the caller to name.
func readTextFile(path string) (text string, err error) {
	f, err := os.Open(path)
	if err == nil {
		text, err = ReadText(f)
		_ = f.Close()
	}
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	}
	return text, err
}
