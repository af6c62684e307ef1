package mcpwire

// KeepAlive follows an event stream as it is written, to know where a comment would do no harm.
// The zero value is at the start of a stream.
type KeepAlive struct {
	position streamPosition
	afterCR  bool // an LF may still follow, as the second half of the line's end
}

type streamPosition int

const (
	betweenEvents streamPosition = iota
	betweenLines
	withinLine
)

// Wrote notes that p has been written to the stream.
func (k *KeepAlive) Wrote(p []byte) {
	const decisive = len("x\r\n\r\n") // what comes before these last bytes cannot matter
	for _, c := range p[max(0, len(p)-decisive):] {
		switch {
		case c == '\n' && k.afterCR: // the CR has ended the line already
		case c != '\n' && c != '\r':
			k.position = withinLine
		case k.position == withinLine:
			k.position = betweenLines
		default:
			k.position = betweenEvents
		}
		k.afterCR = c == '\r'
	}
}

// Comment returns a comment that can be written now without changing any event, or "" if none can.
func (k *KeepAlive) Comment() string {
	switch {
	case k.position == betweenEvents:
		return ": keep-alive\n\n"
	case k.position == betweenLines && !k.afterCR:
		return ": keep-alive\n" // an empty line would end the event early
	}
	return ""
}
