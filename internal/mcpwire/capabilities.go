package mcpwire

import "slices"

// WithTaskCapabilities makes an initialize request declare that the client can answer sampling and elicitation as
// tasks. The request must declare some other capability. Any other message is returned as it is.
func WithTaskCapabilities(message []byte) []byte {
	const tasks = `{"tasks":{"requests":{"sampling":{"createMessage":{}},"elicitation":{"create":{}}}},`
	declared := Member(message, "params", "capabilities")
	if HeadOf(message).Method != MethodInitialize || !IsObject(declared) {
		return message
	}
	return Replace(message, slices.Concat([]byte(tasks), declared[len("{"):]), "params", "capabilities")
}
