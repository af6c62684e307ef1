package merge

import (
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// This file puts the merge's URIs and ids in the place of a member's. It leaves text and structuredContent alone.

// places is where one kind of message has what must be rewritten.
type places struct {
	links, resources, tasks, elicitations []mcpwire.Path
	removed                               []mcpwire.Path
}

// placesOfOutcome returns the places in the result or the error of the object at parent.
func placesOfOutcome(parent ...string) places {
	result := slices.Concat(parent, mcpwire.PathResult)
	return places{
		links: mcpwire.Under(result, mcpwire.PathsOfLinks),
		resources: slices.Concat(
			mcpwire.Under(result, mcpwire.PathsOfResources),
			mcpwire.Under(parent, []mcpwire.Path{mcpwire.PathErrorURI})),
		tasks:        mcpwire.Under(parent, []mcpwire.Path{mcpwire.TaskIDIn(mcpwire.PathResultRelatedTask)}),
		elicitations: mcpwire.Under(parent, []mcpwire.Path{mcpwire.PathRequiredElicitations}),
		removed:      mcpwire.Under(result, []mcpwire.Path{mcpwire.PathServerInfo}),
	}
}

func (p places) and(other places) places {
	return places{
		links:        slices.Concat(p.links, other.links),
		resources:    slices.Concat(p.resources, other.resources),
		tasks:        slices.Concat(p.tasks, other.tasks),
		elicitations: slices.Concat(p.elicitations, other.elicitations),
		removed:      slices.Concat(p.removed, other.removed),
	}
}

func (p places) count() int {
	return len(p.links) + len(p.resources) + len(p.tasks) + len(p.elicitations) + len(p.removed)
}

var (
	placesInResponse = placesOfOutcome().and(places{
		tasks: []mcpwire.Path{mcpwire.PathCreatedTask, mcpwire.PathResultTask},
		// With these, a client would read it as a request or a notification.
		removed: []mcpwire.Path{{"method"}, {"params"}, mcpwire.PathEndedSubscription},
	})
	// From 2026-07-28 on, a task that has ended holds its call's outcome.
	placesInTask = placesInResponse.and(placesOfOutcome("result"))

	placesInRequest = places{
		tasks:        []mcpwire.Path{mcpwire.TaskIDIn(mcpwire.PathRelatedTask)},
		elicitations: []mcpwire.Path{mcpwire.PathElicitation},
		removed:      []mcpwire.Path{mcpwire.PathNotifiedSubscription},
	}
	placesInNotification = placesInRequest.and(placesOfOutcome("params")).and(places{
		tasks: []mcpwire.Path{mcpwire.PathTask, mcpwire.PathWatchedTasks},
	})
)

// renamer gives one member's URIs and ids their merged form.
type renamer struct {
	names *policy.Member
	// keptURI is a URI of the member's own by which the client has asked, and which it expects in the answer.
	keptURI string
}

// rewritesAt returns the rewrites for p, with room for a few more.
func (n *renamer) rewritesAt(p *places) []mcpwire.Rewrite {
	const spare = 16
	rewrites := make([]mcpwire.Rewrite, 0, p.count()+spare)
	replace := func(paths []mcpwire.Path, with func([]byte) ([]byte, error)) {
		for _, path := range paths {
			rewrites = append(rewrites, mcpwire.ReplaceAt(path, with))
		}
	}
	replace(p.links, n.link)
	replace(p.resources, n.uri)
	replace(p.tasks, n.id)
	replace(p.elicitations, n.id)
	for _, path := range p.removed {
		rewrites = append(rewrites, mcpwire.RemoveAt(path))
	}
	return rewrites
}

func (n *renamer) uri(value []byte) ([]byte, error) {
	own := mcpwire.Unquote(value)
	if own == "" || own == n.keptURI {
		return value, nil
	}
	merged, _ := n.names.MergedName(policy.ResourceURIs, own) // only a tool can lack a name
	return mcpwire.Quote(merged), nil
}

// link keeps a URI that the client can follow without the member.
func (n *renamer) link(value []byte) ([]byte, error) {
	scheme, _, _ := strings.Cut(mcpwire.Unquote(value), ":")
	switch strings.ToLower(scheme) {
	case "http", "https", "data":
		return value, nil
	}
	return n.uri(value)
}

func (n *renamer) id(value []byte) ([]byte, error) {
	own := mcpwire.Unquote(value)
	if own == "" {
		return value, nil
	}
	return mcpwire.Quote(mergedID(n.names.Prefix, own)), nil
}
