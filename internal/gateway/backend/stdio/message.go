package stdio

import (
	"bytes"
	"encoding/json"

	"github.com/usher-mcp/usher/internal/mcpwire"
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

// same compares ids or tokens, however their strings are escaped.
func same(a, b []byte) bool {
	return len(a) > 0 && (bytes.Equal(a, b) || mcpwire.Unquote(a) != "" && mcpwire.Unquote(a) == mcpwire.Unquote(b))
}

// oneLine checks that message is JSON, and removes its line breaks.
func oneLine(message []byte) ([]byte, error) {
	var line bytes.Buffer
	err := json.Compact(&line, message)
	return line.Bytes(), err
}

func encodeError(id []byte, e *mcpwire.Error) []byte {
	data, err := json.Marshal(e.For(id))
	if err != nil { // only the id can be at fault
		return encodeError(nil, e)
	}
	return data
}
