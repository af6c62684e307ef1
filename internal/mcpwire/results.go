package mcpwire

import "slices"

// This file has the places in a server's messages that an intermediary changes, if it joins several servers.
// A path here steps through lists, as that of a Rewrite does. Nothing may change these slices.

// Within the result of a tool's call, a prompt or a resource.
var (
	// PathsOfLinks are the URIs of resource links.
	PathsOfLinks = []Path{{"content", "uri"}, {"messages", "content", "uri"}}
	// PathsOfResources are the URIs of contents, of embedded resources and of the pages of MCP Apps.
	PathsOfResources = slices.Concat(
		[]Path{{"contents", "uri"}, {"content", "resource", "uri"}, {"messages", "content", "resource", "uri"}},
		Under(Path{"_meta"}, appPaths))
	// PathServerInfo is where a server names itself, from 2026-07-28 on.
	PathServerInfo = Path{"_meta", "io.modelcontextprotocol/serverInfo"}
)

// Within a response.
var (
	PathResultType = Path{"result", "resultType"}
	PathTTL        = Path{"result", "ttlMs"}
	PathCacheScope = Path{"result", "cacheScope"}
	PathErrorCode  = Path{"error", "code"}
	PathErrorURI   = Path{"error", "data", "uri"}
	// PathRequiredElicitations is the id of each page in the error CodeURLElicitationRequired.
	PathRequiredElicitations = Path{"error", "data", "elicitations", "elicitationId"}
)

// Within a request or a notification.
var (
	PathName        = Path{"params", "name"}
	PathURI         = Path{"params", "uri"}
	PathRefName     = Path{"params", "ref", "name"}
	PathRefURI      = Path{"params", "ref", "uri"}
	PathElicitation = Path{"params", "elicitationId"}
	PathLogger      = Path{"params", "logger"}
	PathLogLevel    = Path{"params", "level"}
	// PathWantedLogLevel is the least level of the log messages that a request of 2026-07-28 asks for.
	PathWantedLogLevel = Path{"params", "_meta", MetaLogLevel}
	// PathWantedTask is where a request of 2025-11-25 asks to be run as a task.
	PathWantedTask = Path{"params", "task"}
)

// ResponseRewrites see to it that a client can decode a response. The Go SDK's closes its whole connection otherwise.
var ResponseRewrites = func() []Rewrite {
	const (
		aString        = `"`
		aNumber        = "-0123456789"
		anObjectOrNull = "{n"
	)
	version := Quote(jsonrpcVersion)
	pathVersion := Path{"jsonrpc"}
	return []Rewrite{
		CheckAt(pathVersion, aString+aNumber), SetAt(pathVersion, version), AddAt(pathVersion, version),
		CheckAt(PathID, aString+aNumber),
		CheckAt(Path{"error"}, anObjectOrNull),
		CheckAt(Path{"error", "message"}, aString),
		CheckAt(PathErrorCode, aNumber),
	}
}()

// RequireInteger is a function for ReplaceAt that changes nothing.
func RequireInteger(number []byte) ([]byte, error) {
	if !isInteger(number) {
		return nil, ErrNotJSON
	}
	return number, nil
}

// Under returns paths as they are seen from outside the object at parent.
func Under(parent Path, paths []Path) []Path {
	whole := make([]Path, len(paths))
	for i, path := range paths {
		whole[i] = slices.Concat(parent, path)
	}
	return whole
}

// AsksOnlyForRetry reports whether a response of which AsksForInput is true has no question for the client.
func AsksOnlyForRetry(response []byte) bool {
	return isBlank(Member(response, "result", "inputRequests"))
}
