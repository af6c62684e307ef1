package stdio

import (
	"bufio"
	"bytes"
	"io"
	"log/slog"

	"golang.org/x/time/rate"

	"github.com/usher-mcp/usher/internal/support/mask"
)

// readLines calls use for each line that is not blank. A line that is longer than limit
// goes to useLong instead, as it arrives. What useLong does not read of it is discarded.
func readLines(r io.Reader, limit func() int, use func(line []byte), useLong func(line io.Reader)) {
	reader := bufio.NewReaderSize(r, 32<<10)
	var line []byte
	for {
		part, more, err := reader.ReadLine()
		line = append(line, part...)
		switch {
		case len(line) > limit():
			long := &longLine{from: reader, part: line, more: more}
			line = nil
			useLong(long)
			_, _ = io.Copy(io.Discard, long) // the next ReadLine meets the same error
		case more:
		case len(bytes.TrimSpace(line)) > 0:
			use(line)
			line = nil
		default:
			line = nil
		}
		if err != nil {
			return
		}
	}
}

// longLine reads one line to its end, and holds only a part of it at a time.
type longLine struct {
	from *bufio.Reader
	part []byte // read from there, and not yet from here
	more bool
}

func (l *longLine) Read(p []byte) (n int, err error) {
	if len(l.part) == 0 {
		if !l.more {
			return 0, io.EOF
		}
		l.part, l.more, err = l.from.ReadLine()
	}
	n = copy(p, l.part)
	l.part = l.part[n:]
	return n, err
}

// outputLog keeps a talkative process from flooding the log, and its user's key out of it.
// The key is hidden before a line is cut, which could leave a part of it.
type outputLog struct {
	log     *slog.Logger
	masker  mask.Masker
	limit   *rate.Limiter
	warning rate.Sometimes
}

func (o *outputLog) line(message string, line []byte) {
	if o.limit.Allow() {
		o.log.Info(message, "line", string(line[:min(len(line), maxLogLine)]))
		return
	}
	o.warning.Do(func() { o.log.Warn("stdio server writes over 100 lines a second; the excess is not logged") })
}

// skipped logs the beginning of a line of the output that is no message.
func (o *outputLog) skipped(line []byte) {
	masked := o.masker.TextReader(bytes.NewReader(line))
	beginning, _ := io.ReadAll(io.LimitReader(masked, maxLogLine)) // it reads from memory
	o.line("stdio server's output is not a message; skipped", beginning)
}

// stderr logs the beginning of each line.
func (o *outputLog) stderr(r io.Reader) {
	use := func(line []byte) { o.line("stdio server's stderr", line) }
	useLong := func(line io.Reader) {
		beginning, _ := io.ReadAll(io.LimitReader(line, maxLogLine)) // that much has arrived
		use(beginning)
	}
	readLines(o.masker.TextReader(r), func() int { return maxLogLine }, use, useLong)
}
