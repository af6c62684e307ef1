package stdio

import (
	"bytes"
	"encoding/json"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/usher-mcp/usher/internal/rpc"
)

const (
	methodInitialize = "initialize"
	methodDiscover   = "server/discover"
	methodListen     = "subscriptions/listen"
	methodCancelled  = "notifications/cancelled"
	methodProgress   = "notifications/progress"
	methodLog        = "notifications/message"

	metaVersion      = "io.modelcontextprotocol/protocolVersion"
	metaSubscription = "io.modelcontextprotocol/subscriptionId"

	codeMissingCapability  = -32021
	codeUnsupportedVersion = -32022
)

// locate returns the bounds of the value at path, or zeros.
func locate(message []byte, path []string) (start, end int) {
	d := jsontext.NewDecoder(bytes.NewBuffer(message), jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))
	for _, name := range path {
		if open, err := d.ReadToken(); err != nil || open.Kind() != '{' {
			return 0, 0
		}
		for {
			key, err := d.ReadToken()
			if err != nil || key.Kind() != '"' {
				return 0, 0
			}
			if key.String() == name {
				break
			}
			if d.SkipValue() != nil {
				return 0, 0
			}
		}
	}
	value, err := d.ReadValue()
	if err != nil {
		return 0, 0
	}
	end = int(d.InputOffset())
	return end - len(value), end
}

// member returns a copy of the value at path, or nil.
func member(message []byte, path ...string) []byte {
	if start, end := locate(message, path); end > 0 {
		return bytes.Clone(message[start:end])
	}
	return nil
}

// replace swaps the value at path, if there is one, and keeps every other byte.
func replace(message, value []byte, path ...string) []byte {
	if start, end := locate(message, path); end > 0 {
		return slices.Concat(message[:start], value, message[end:])
	}
	return message
}

// text returns a JSON string's content, and "" for any other value.
func text(value []byte) string {
	plain, err := jsontext.AppendUnquote(nil, value)
	if err != nil {
		return ""
	}
	return string(plain)
}

// same compares ids or tokens, however their strings are escaped.
func same(a, b []byte) bool {
	return len(a) > 0 && (bytes.Equal(a, b) || text(a) != "" && text(a) == text(b))
}

// oneLine checks that message is JSON, and removes its line breaks.
func oneLine(message []byte) ([]byte, error) {
	var line bytes.Buffer
	err := json.Compact(&line, message)
	return line.Bytes(), err
}

func encodeError(id []byte, e *rpc.Error) []byte {
	data, err := json.Marshal(e.For(id))
	if err != nil { // only the id can be at fault
		return encodeError(nil, e)
	}
	return data
}
