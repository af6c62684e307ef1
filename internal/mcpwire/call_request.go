package mcpwire

import "fmt"

// CallRequest returns a request to call a tool. arguments must be one JSON value, or nil.
func CallRequest(tool string, arguments []byte) Message {
	params := fmt.Appendf(nil, `{"name":%s`, Quote(tool))
	if arguments != nil {
		params = fmt.Appendf(params, `,"arguments":%s`, arguments)
	}
	return Message{Head: Head{ID: []byte("1"), Method: MethodCallTool}, Params: append(params, '}')}
}
