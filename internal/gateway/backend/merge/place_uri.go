package merge

import (
	"cmp"
	"slices"
	"strings"
	"sync"

	"github.com/yosida95/uritemplate/v3"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// These bound the work of matching one URI against one template. What is longer matches nothing.
const (
	maxTemplateSize   = 1 << 10
	maxMatchedURISize = 8 << 10
)

// placeURI finds a resource or a template by its merged URI. A model may also have read a member's own URI in a text,
// where the merge rewrites nothing. That one is found if exactly one member lists it or has a template for it.
//
// The error is backend.ErrNotAdmitted if no member has it, and a *mcpwire.Error if several do.
func (r *request) placeURI(uri string) (target, error) {
	if to, err := r.placeName(policy.ResourceURIs, uri); err == nil {
		return to, nil
	}
	members, err := r.membersWithURI(uri)
	switch {
	case err != nil:
		return target{}, err
	case len(members) == 0:
		return target{}, backend.ErrNotAdmitted
	case len(members) > 1:
		return target{}, ambiguousURI(uri, members)
	}
	return target{member: members[0], name: uri, isOwnURI: true}, nil
}

// membersWithURI gives a member that lists the URI no precedence over one that has a template for it.
// Otherwise one member could take another's resource away.
func (r *request) membersWithURI(uri string) (members []backend.Member, _ error) {
	memory := r.session.newHolding()
	defer memory.release()
	var resources, templates []memberList
	var resourcesErr, templatesErr error
	var waits sync.WaitGroup
	waits.Go(func() { resources, resourcesErr = r.gather(mcpwire.ResourceList, memory) })
	templates, templatesErr = r.gather(mcpwire.ResourceTemplateList, memory)
	waits.Wait()
	if err := cmp.Or(resourcesErr, templatesErr); err != nil {
		return nil, err
	}

	hasURI := map[string]bool{} // by prefix
	for _, list := range resources {
		isIt := func(item listItem) bool { return item.name == uri }
		hasURI[list.member.Names().Prefix] = slices.ContainsFunc(list.items, isIt)
	}
	for _, list := range templates {
		fits := func(item listItem) bool { return fitsTemplate(uri, item.name) }
		if hasURI[list.member.Names().Prefix] || slices.ContainsFunc(list.items, fits) {
			members = append(members, list.member)
		}
	}
	return members, nil
}

// fitsTemplate reports whether uri is an expansion of a template of RFC 6570, or as in a completion, the template.
func fitsTemplate(uri, template string) bool {
	if uri == template {
		return true
	}
	literalStart, _, _ := strings.Cut(template, "{")
	if !strings.HasPrefix(uri, literalStart) || len(template) > maxTemplateSize || len(uri) > maxMatchedURISize {
		return false
	}
	parsed, err := uritemplate.New(template)
	return err == nil && parsed.Regexp().MatchString(uri)
}

func ambiguousURI(uri string, members []backend.Member) *mcpwire.Error {
	const maxShown = 500
	shown := uri
	if len(shown) > maxShown {
		shown = "URI"
	}
	choices := make([]string, len(members))
	for i, m := range members {
		choices[i], _ = m.Names().MergedName(policy.ResourceURIs, shown) // only a tool can lack a name
	}
	err := mcpwire.Errorf(mcpwire.CodeInvalidParams,
		"Several servers have this resource; ask for one of %s", strings.Join(choices, ", "))
	err.Data = &mcpwire.ErrorData{URI: uri}
	return err
}
