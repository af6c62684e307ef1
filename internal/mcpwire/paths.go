package mcpwire

import "slices"

// This file has the places in a message that Usher reads or replaces. Nothing may change these slices.

// Ids, progress tokens and other parts of a call.
var (
	// PathID is the id of a request, and of its response.
	PathID = Path{"id"}
	// PathCancelledID is the request that notifications/cancelled names.
	PathCancelledID = Path{"params", "requestId"}
	// PathOfferedProgressToken is where a request asks for progress.
	PathOfferedProgressToken = Path{"params", "_meta", "progressToken"}
	// PathProgressToken is where notifications/progress repeats that token.
	PathProgressToken = Path{"params", "progressToken"}
	// PathVersion is the revision that every request names from 2026-07-28 on.
	PathVersion = Path{"params", "_meta", MetaVersion}
	// PathResult is the result of a response.
	PathResult = Path{"result"}
	// PathArguments is the arguments of tools/call.
	PathArguments = Path{"params", "arguments"}
	// PathNotifiedSubscription is the subscriptions/listen request that a notification belongs to.
	PathNotifiedSubscription = Path{"params", "_meta", MetaSubscriptionID}
	// PathEndedSubscription is the same in the response that ends a subscription.
	PathEndedSubscription = Path{"result", "_meta", MetaSubscriptionID}
)

// Where a message names a task. MayHoldHandle must be true of a server's message that has one of these.
var (
	// PathTask is the task that a request or a notification is about.
	PathTask = Path{"params", "taskId"}
	// PathWatchedTasks is the list of ids in subscriptions/listen, and in its acknowledgement.
	PathWatchedTasks = Path{"params", "notifications", "taskIds"}
	// PathCreatedTask is the task that a call has started, in revision 2025-11-25.
	PathCreatedTask = Path{"result", "task", "taskId"}
	// PathResultTask is the id in a result that is a task itself.
	PathResultTask = Path{"result", "taskId"}
	// PathListedTasks is the list that answers tasks/list.
	PathListedTasks = Path{"result", "tasks"}

	// PathRelatedTask is the object that ties a request or a notification to a task.
	PathRelatedTask = Path{"params", "_meta", MetaRelatedTask}
	// PathResultRelatedTask is the same in a response.
	PathResultRelatedTask = Path{"result", "_meta", MetaRelatedTask}
	// PathFetchedRelatedTask is the same in a task's result that a response carries.
	PathFetchedRelatedTask = Path{"result", "result", "_meta", MetaRelatedTask}
	// PathNotifiedRelatedTask is the same in a task's result that a notification carries.
	PathNotifiedRelatedTask = Path{"params", "result", "_meta", MetaRelatedTask}

	// PathIDInTask is the id within a listed task, or within one of those four objects.
	PathIDInTask = Path{"taskId"}
)

// What a server hands out so that a client can go on where a response has left off.
var (
	// PathRequestState is in a result that asks for input.
	PathRequestState = Path{"result", "requestState"}
	// PathReturnedRequestState is where the repeated call brings it back.
	PathReturnedRequestState = Path{"params", "requestState"}
	// PathNextCursor is in a page of a list that has more.
	PathNextCursor = Path{"result", "nextCursor"}
	// PathCursor is where the request for the next page brings it back.
	PathCursor = Path{"params", "cursor"}
)

// Where a client offers or gives its roots.
var (
	// PathRootsCapability is the offer in initialize.
	PathRootsCapability = Path{"params", "capabilities", "roots"}
	// PathModernRootsCapability is the offer in each request, from 2026-07-28 on.
	PathModernRootsCapability = Path{"params", "_meta", MetaClientCapabilities, "roots"}
	// PathRoots is the list that answers roots/list.
	PathRoots = Path{"result", "roots"}
	// PathModernRoots is that list in a call that is repeated with input.
	PathModernRoots = Path{"params", "inputResponses", AnyMember, "roots"}
)

// TaskIDIn returns the path of the id in the task at path.
func TaskIDIn(path Path) Path { return slices.Concat(path, PathIDInTask) }

// IsTaskList reports whether a response has the shape of an answer to tasks/list.
func IsTaskList(response []byte) bool {
	if Member(response, PathListedTasks...) == nil {
		return false
	}
	isToolResult := Member(response, "result", "content") != nil
	return !isToolResult
}
