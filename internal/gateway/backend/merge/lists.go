package merge

import (
	"cmp"
	"fmt"
	"net/http"
	"sync"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// listItem is one tool, prompt, resource or template, as its member has listed it.
type listItem struct {
	name string // or URI
	json []byte
}

// memberList is what the caller may see of one member's list.
type memberList struct {
	member backend.Member
	items  []listItem
}

// list answers with all the members' items in one page, in the order of the settings.
func (r *request) list(list *mcpwire.List) (*http.Response, error) {
	if mcpwire.StringMember(r.Body, mcpwire.PathCursor...) != "" {
		return r.refuse(http.StatusOK, errNoCursor), nil
	}
	memory := r.session.newHolding()
	gathered, err := r.gather(list, memory)
	if err != nil {
		memory.release()
		return nil, err
	}
	var merged [][]byte
	for _, own := range gathered {
		merged = append(merged, own.renamed(list)...)
	}
	reply := r.answer(list.Of(r.entriesForClient(list, merged), r.modern))
	onClose(reply, memory.release)
	return reply, nil
}

// gather asks all members at once, and returns within listWait. The items take their memory from memory.
func (r *request) gather(list *mcpwire.List, memory *holding) ([]memberList, error) {
	members := r.Members.All()
	gathered := make([]memberList, len(members))
	errs := make([]error, len(members))
	var waits sync.WaitGroup
	for i, m := range members {
		waits.Go(func() {
			items, err := r.visibleItems(m, list)
			gathered[i] = memberList{member: m, items: items}
			errs[i] = cmp.Or(err, memory.grow(sizeOf(items)))
		})
	}
	waits.Wait()
	return gathered, cmp.Or(errs...)
}

// visibleItems goes by the rules as they are now, also for a list that was fetched earlier.
func (r *request) visibleItems(m backend.Member, list *mcpwire.List) (visible []listItem, _ error) {
	if m.NeedsConsent() {
		return consentItems(m, list), nil
	}
	items, err := r.latestItems(m, list)
	if needsSignIn(err) {
		return signInItems(m, list, err), nil
	}
	if len(items) == 0 {
		return nil, err
	}
	shows, err := m.Shows(r.ctx, list)
	if err != nil {
		r.session.noteMissingList(listKey{prefix: m.Names().Prefix, list: list}, err)
		return nil, nil
	}
	for _, item := range items {
		if shows(item.name) {
			visible = append(visible, item)
		}
	}
	return visible, nil
}

// consentItems stands in for the lists of a member that the user has yet to allow.
func consentItems(m backend.Member, list *mcpwire.List) []listItem {
	return consentToolAs(list, fmt.Sprintf("The server %s is new here, and would act with the user's own account. "+
		"Call this to ask for their consent; its tools are listed afterwards.", m.Names().Prefix))
}

// consentToolAs returns a member's list in which backend.ConsentTool is the only tool.
func consentToolAs(list *mcpwire.List, description string) []listItem {
	if list != mcpwire.ToolList {
		return nil
	}
	result := mcpwire.ListOfOneTool(backend.ConsentTool, description, false)
	entries, _ := mcpwire.Items(mcpwire.Member(result, list.Member)) // it has just been written
	return namedItems(list, entries)
}

// namedItems leaves out the entries without a name. Of two with one name, the first counts.
func namedItems(list *mcpwire.List, entries [][]byte) (items []listItem) {
	seen := map[string]bool{"": true}
	for _, entry := range entries {
		name := list.NameOf(entry)
		if !seen[name] {
			seen[name] = true
			items = append(items, listItem{name: name, json: entry})
		}
	}
	return items
}

func sizeOf(items []listItem) (size int) {
	for _, item := range items {
		size += len(item.name) + len(item.json)
	}
	return size
}

// renamed returns the items under the merge's names.
func (l memberList) renamed(list *mcpwire.List) (entries [][]byte) {
	names := l.member.Names()
	mergedURI := func(own string) string {
		uri, _ := names.MergedName(policy.ResourceURIs, own) // only a tool can lack a name
		return uri
	}
	kind := policy.ResourceURIs
	switch list {
	case mcpwire.ToolList:
		kind = policy.Tools
	case mcpwire.PromptList:
		kind = policy.Prompts
	}
	for _, item := range l.items {
		name, hasName := names.MergedName(kind, item.name)
		if !hasName {
			continue
		}
		if entry := list.Rename(item.json, name, mergedURI); entry != nil {
			entries = append(entries, entry)
		}
	}
	return entries
}
