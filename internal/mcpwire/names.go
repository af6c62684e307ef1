package mcpwire

// Revisions of MCP. They are dates, so they compare as strings.
const (
	// LastWithSessions is the last revision with a handshake and sessions.
	LastWithSessions = "2025-11-25"
	// Modern is the first revision without either.
	Modern = "2026-07-28"
)

// Methods of requests.
const (
	MethodInitialize  = "initialize"
	MethodDiscover    = "server/discover"
	MethodPing        = "ping"
	MethodSetLogLevel = "logging/setLevel"
	MethodListen      = "subscriptions/listen"
	MethodComplete    = "completion/complete"
	MethodListRoots   = "roots/list"

	MethodListTools = "tools/list"
	MethodCallTool  = "tools/call"

	MethodListPrompts = "prompts/list"
	MethodGetPrompt   = "prompts/get"

	MethodListResources         = "resources/list"
	MethodListResourceTemplates = "resources/templates/list"
	MethodReadResource          = "resources/read"
	MethodSubscribe             = "resources/subscribe"
	MethodUnsubscribe           = "resources/unsubscribe"

	MethodListTasks  = "tasks/list"
	MethodGetTask    = "tasks/get"
	MethodTaskResult = "tasks/result"
	MethodUpdateTask = "tasks/update"
	MethodCancelTask = "tasks/cancel"
	// TaskMethodPrefix begins the method of every request about tasks.
	TaskMethodPrefix = "tasks/"
)

// Methods of notifications.
const (
	MethodInitialized         = "notifications/initialized"
	MethodCancelled           = "notifications/cancelled"
	MethodProgress            = "notifications/progress"
	MethodLog                 = "notifications/message"
	MethodRootsChanged        = "notifications/roots/list_changed"
	MethodResourceUpdated     = "notifications/resources/updated"
	MethodTaskStatus          = "notifications/tasks/status"
	MethodElicitationComplete = "notifications/elicitation/complete"
)

// The values of params.ref.type in completion/complete.
const (
	RefPrompt   = "ref/prompt"
	RefResource = "ref/resource"
)

// Headers of the HTTP transports, in canonical form.
const (
	HeaderSession     = "Mcp-Session-Id"
	HeaderVersion     = "Mcp-Protocol-Version"
	HeaderMethod      = "Mcp-Method"
	HeaderName        = "Mcp-Name"
	HeaderParamPrefix = "Mcp-Param-"
	HeaderLastEventID = "Last-Event-Id"
)

// Media types of the HTTP transports.
const (
	TypeJSON        = "application/json"
	TypeEventStream = "text/event-stream"
)

// Names of server-sent events.
const (
	EventMessage = "message"
	// EventEndpoint opens the stream of the HTTP+SSE transport of revision 2024-11-05, and says where to POST.
	EventEndpoint = "endpoint"
)

// Members of _meta.
const (
	MetaVersion            = "io.modelcontextprotocol/protocolVersion"
	MetaClientCapabilities = "io.modelcontextprotocol/clientCapabilities"
	MetaSubscriptionID     = "io.modelcontextprotocol/subscriptionId"
	MetaRelatedTask        = "io.modelcontextprotocol/related-task"
)
