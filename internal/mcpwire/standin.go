package mcpwire

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// This file has what an intermediary says in a server's place, while it cannot reach that server for a client.

// revisionsWithSessions are those that begin with initialize, newest first.
var revisionsWithSessions = []string{LastWithSessions, "2025-06-18", "2025-03-26", "2024-11-05"}

// ChangingLists are the lists that each have a capability, and a notification that they have changed.
var ChangingLists = []*List{ToolList, PromptList, ResourceList}

// StandIn describes the server for which an intermediary answers.
type StandIn struct {
	Name         string
	Instructions string
	Lists        []*List // those of ChangingLists that it declares
	// PassesAll says that it declares, in place of Lists, all that a server can in the client's revision.
	PassesAll bool
}

type implementation struct {
	Name    string `json:"name"`
	Version string `json:"version"`
}

func (s StandIn) info() []byte { return encode(implementation{Name: s.Name, Version: "1"}) }

func (s StandIn) capabilities(revision string) string {
	if s.PassesAll {
		return allCapabilities(revision)
	}
	members := make([]string, len(s.Lists))
	for i, list := range s.Lists {
		members[i] = fmt.Sprintf(`%q:{"listChanged":true}`, list.Member)
	}
	return "{" + strings.Join(members, ",") + "}"
}

func allCapabilities(revision string) string {
	members := `"tools":{"listChanged":true},"prompts":{"listChanged":true},` +
		`"resources":{"listChanged":true,"subscribe":true},"completions":{},"logging":{}`
	switch revision {
	case LastWithSessions:
		members += `,"tasks":{"list":{},"cancel":{},"requests":{"tools":{"call":{}}}}`
	case Modern:
		members += `,"extensions":{"io.modelcontextprotocol/tasks":{}}`
	}
	return "{" + members + "}"
}

// InitializeResult answers an initialize request.
func (s StandIn) InitializeResult(request []byte) []byte {
	const format = `{"protocolVersion":%q,"capabilities":%s,"serverInfo":%s,"instructions":%s}`
	revision := revisionFor(request)
	return fmt.Appendf(nil, format, revision, s.capabilities(revision), s.info(), Quote(s.Instructions))
}

// revisionFor returns the revision that an initialize request asks for if that is known, and else the newest.
func revisionFor(request []byte) string {
	asked := StringMember(request, "params", "protocolVersion")
	if HasSessions(asked) {
		return asked
	}
	return LastWithSessions
}

// DiscoverResult answers server/discover. Without offersModern, a client goes on with initialize.
func (s StandIn) DiscoverResult(offersModern bool) []byte {
	revisions := revisionsWithSessions
	if offersModern {
		revisions = slices.Concat([]string{Modern}, revisions)
	}
	const format = `{"supportedVersions":%s,"capabilities":%s,"instructions":%s,` +
		`"_meta":{"io.modelcontextprotocol/serverInfo":%s},"resultType":"complete","ttlMs":0,"cacheScope":"private"}`
	return fmt.Appendf(nil, format, encode(revisions), s.capabilities(Modern), Quote(s.Instructions), s.info())
}

// OffersModern reports whether a result of server/discover names the revision Modern.
func OffersModern(result []byte) bool {
	revisions, _ := Items(Member(result, "supportedVersions")) // none if it is no list
	return slices.ContainsFunc(revisions, func(revision []byte) bool { return Unquote(revision) == Modern })
}

// ListOfOneTool returns the result that lists a tool which takes no arguments and changes nothing.
func ListOfOneTool(name, description string, modern bool) []byte {
	const format = `[{"name":%s,"description":%s,"inputSchema":{"type":"object","properties":{}},` +
		`"annotations":{"readOnlyHint":true}}]`
	return Replace(ToolList.Empty(modern), fmt.Appendf(nil, format, Quote(name), Quote(description)), ToolList.Member)
}

// ToolText returns the result of a tool's call that has succeeded.
func ToolText(text string, modern bool) []byte {
	return completeResult(fmt.Sprintf(`"content":[{"type":"text","text":%s}]`, Quote(text)), modern)
}

// NoCompletions returns the result of completion/complete that suggests nothing.
func NoCompletions(modern bool) []byte { return completeResult(`"completion":{"values":[]}`, modern) }

// EmptyResult returns the result that says nothing, as that of ping.
func EmptyResult(modern bool) []byte { return completeResult("", modern) }

func completeResult(members string, modern bool) []byte {
	if modern {
		members = strings.TrimPrefix(members+`,"resultType":"complete"`, ",")
	}
	return []byte("{" + members + "}")
}

// Subscription is a subscriptions/listen request, as far as it is about changes of lists.
type Subscription struct {
	ID    []byte // nil stands for the stream of an earlier revision
	Lists []*List
}

// SubscriptionOf reads a subscriptions/listen request.
func SubscriptionOf(id, request []byte) Subscription {
	s := Subscription{ID: id}
	for _, list := range ChangingLists {
		if string(Member(request, "params", "notifications", list.Member+"ListChanged")) == "true" {
			s.Lists = append(s.Lists, list)
		}
	}
	return s
}

func (s Subscription) meta() string { return fmt.Sprintf(`"_meta":{%q:%s}`, MetaSubscriptionID, s.ID) }

// Acknowledgement returns the first message of the subscription.
func (s Subscription) Acknowledgement() Message {
	members := make([]string, len(s.Lists))
	for i, list := range s.Lists {
		members[i] = fmt.Sprintf(`"%sListChanged":true`, list.Member)
	}
	params := fmt.Appendf(nil, `{%s,"notifications":{%s}}`, s.meta(), strings.Join(members, ","))
	return Notification("notifications/subscriptions/acknowledged", params)
}

// Changes returns the notifications that say that each of the lists has changed.
func (s Subscription) Changes() []Message {
	var params []byte
	if s.ID != nil {
		params = []byte("{" + s.meta() + "}")
	}
	changes := make([]Message, len(s.Lists))
	for i, list := range s.Lists {
		changes[i] = Notification("notifications/"+list.Member+"/list_changed", params)
	}
	return changes
}

// End returns the response with which a server closes the subscription.
func (s Subscription) End() Message { return Response(s.ID, completeResult(s.meta(), true)) }

// encode is for values that always encode.
func encode(value any) []byte {
	encoded, _ := json.Marshal(value)
	return encoded
}
