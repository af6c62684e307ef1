package mcpwire

import "fmt"

// Notifications that only a subscriptions/listen request brings.
const (
	MethodAcknowledged = "notifications/subscriptions/acknowledged"
	MethodTaskUpdated  = "notifications/tasks"
)

// ListenFilter is what a subscriptions/listen request asks for, or what its acknowledgement agrees to.
type ListenFilter struct {
	Lists     []*List // of ChangingLists
	Resources []string
	Tasks     []string
}

// ListenFilterOf reads a request or an acknowledgement.
func ListenFilterOf(message []byte) ListenFilter {
	return ListenFilter{
		Lists:     SubscriptionOf(nil, message).Lists,
		Resources: stringsIn(Member(message, "params", "notifications", "resourceSubscriptions")),
		Tasks:     stringsIn(Member(message, PathWatchedTasks...)),
	}
}

// stringsIn returns the strings of a list, and nothing for any other value.
func stringsIn(list []byte) (values []string) {
	items, _ := Items(list)
	for _, item := range items {
		if IsString(item) {
			values = append(values, Unquote(item))
		}
	}
	return values
}

// IsEmpty reports whether f lets no notification through.
func (f ListenFilter) IsEmpty() bool { return len(f.Lists)+len(f.Resources)+len(f.Tasks) == 0 }

// Request returns the subscriptions/listen request with this id, which still lacks its _meta.
func (f ListenFilter) Request(id []byte) Message {
	params := fmt.Appendf(nil, `{"notifications":%s}`, f.object())
	return Message{Head: Head{ID: id, Method: MethodListen}, Params: params}
}

// Acknowledgement returns the first message of the subscription with this id.
func (f ListenFilter) Acknowledgement(id []byte) Message {
	params := fmt.Appendf(nil, `{%s,"notifications":%s}`, Subscription{ID: id}.meta(), f.object())
	return Notification(MethodAcknowledged, params)
}

func (f ListenFilter) object() []byte {
	object := []byte("{}")
	for _, list := range f.Lists {
		object = WithMember(object, []byte("true"), list.Member+"ListChanged")
	}
	if len(f.Resources) > 0 {
		object = WithMember(object, encode(f.Resources), "resourceSubscriptions")
	}
	if len(f.Tasks) > 0 {
		object = WithMember(object, encode(f.Tasks), "taskIds")
	}
	return object
}

// ChangedList returns the one of ChangingLists whose change a notification of this method announces, or nil.
func ChangedList(method string) *List {
	for _, list := range ChangingLists {
		if method == "notifications/"+list.Member+"/list_changed" {
			return list
		}
	}
	return nil
}
