package stdio

import (
	"bufio"
	"bytes"
	"io"
	"log/slog"

	"golang.org/x/time/rate"
)

// readLines calls use for each line that is not blank. A longer line than limit
// is reported at once as cut, and its rest is discarded.
func readLines(r io.Reader, limit int, use func(line []byte, cut bool)) {
	reader := bufio.NewReaderSize(r, 32<<10)
	var line []byte
	discarding := false
	for {
		part, more, err := reader.ReadLine()
		if !discarding {
			line = append(line, part...)
			switch {
			case len(line) > limit:
				use(line[:limit], true)
				discarding = true
			case !more && len(bytes.TrimSpace(line)) > 0:
				use(line, false)
			}
		}
		if err != nil {
			return
		}
		if !more {
			line = nil
			discarding = false
		}
	}
}

// outputLog keeps a talkative process from flooding the log.
type outputLog struct {
	log     *slog.Logger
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
