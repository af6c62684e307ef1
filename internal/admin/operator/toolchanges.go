package operator

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/servers/catalog"
	"github.com/usher-mcp/usher/internal/store"
)

// ToolChange is a definition of a tool that is new or has changed, as reports show one.
type ToolChange struct {
	Tool   string    `json:"tool"`
	ID     string    `json:"id"`
	Change string    `json:"change"`
	SeenBy string    `json:"seen_by,omitempty"` // the first user whose list had it, unless Usher's own listing has
	Since  time.Time `json:"since"`

	// Difference is set only by WithDifferences. Each line begins with "+", "-" or a space, or is DifferenceGap.
	Difference []string `json:"difference,omitempty"`

	waiting catalog.Change
}

func toolChangeOf(c catalog.Change) ToolChange {
	return ToolChange{Tool: c.Tool, ID: c.ID, Change: string(c.Kind), SeenBy: c.SeenBy, Since: c.Since, waiting: c}
}

func toolChangesOf(changes []catalog.Change) []ToolChange {
	reports := []ToolChange{}
	for _, c := range changes {
		reports = append(reports, toolChangeOf(c))
	}
	return reports
}

// behindGateway finds a server whose tools Usher lists.
func (s *Service) behindGateway(ctx context.Context, nameOrURL string) (Server, error) {
	deployment, err := s.deployment(ctx)
	if err != nil {
		return Server{}, err
	}
	server, err := s.FindServer(ctx, nameOrURL)
	if err != nil {
		return Server{}, err
	}
	if !server.Configured || !strings.HasPrefix(server.Resource+"/", deployment.Issuer+"/") {
		return Server{}, inputErrorf("the server %s guards itself, so Usher does not see its tools change", server.Name)
	}
	if len(server.Members) > 0 {
		return Server{}, inputErrorf("%s is a merge, whose tools are reviewed at its members; name one of %s",
			server.Name, strings.Join(server.Members, ", "))
	}
	return server, nil
}

// changeReview is the functions of package catalog for one kind of server, and what they call that server.
type changeReview struct {
	key         string
	waiting     func(context.Context, *store.Store, string) ([]catalog.Change, error)
	differences func(context.Context, *store.Store, string, []catalog.Change) ([]catalog.Difference, error)
	accept      func(context.Context, *store.Store, string, catalog.Choice) ([]catalog.Change, error)
}

func reviewOf(server Server) changeReview {
	if server.UserAuth != "" {
		return changeReview{server.Name, catalog.WaitingOfUsers, catalog.DifferencesOfUsers, catalog.AcceptForUsers}
	}
	return changeReview{server.Resource, catalog.Waiting, catalog.Differences, catalog.Accept}
}

// ToolChanges lists the definitions that wait to be accepted on a server, by tool. If tools are named, it lists theirs.
func (s *Service) ToolChanges(ctx context.Context, nameOrURL string, tools ...string) ([]ToolChange, error) {
	server, err := s.behindGateway(ctx, nameOrURL)
	if err != nil {
		return nil, err
	}
	review := reviewOf(server)
	waiting, err := review.waiting(ctx, s.Store, review.key)
	isOther := func(c catalog.Change) bool { return len(tools) > 0 && !slices.Contains(tools, c.Tool) }
	return toolChangesOf(slices.DeleteFunc(waiting, isOther)), err
}

// WithDifferences adds the Difference to changes that ToolChanges has returned, and leaves out any that has gone since.
func (s *Service) WithDifferences(ctx context.Context, nameOrURL string, changes []ToolChange) ([]ToolChange, error) {
	server, err := s.behindGateway(ctx, nameOrURL)
	if err != nil {
		return nil, err
	}
	var waiting []catalog.Change
	for _, c := range changes {
		waiting = append(waiting, c.waiting)
	}
	review := reviewOf(server)
	differences, err := review.differences(ctx, s.Store, review.key, waiting)
	reports := []ToolChange{}
	for _, d := range differences {
		report := toolChangeOf(d.Change)
		report.Difference = differenceLines(d.Accepted, d.Waiting)
		reports = append(reports, report)
	}
	return reports, err
}

// AcceptTools accepts the definitions that wait on a server, and returns them. Tools and ids, if there are any, each
// narrow the choice. If one of them names nothing that waits, nothing is accepted.
func (s *Service) AcceptTools(ctx context.Context, nameOrURL string, tools, ids []string) ([]ToolChange, error) {
	server, err := s.behindGateway(ctx, nameOrURL)
	if err != nil {
		return nil, err
	}
	choose := func(waiting []catalog.Change) ([]catalog.Change, error) {
		return chooseChanges(waiting, server.Name, tools, ids)
	}
	review := reviewOf(server)
	accepted, err := review.accept(ctx, s.Store, review.key, choose)
	if err != nil {
		return nil, err
	}
	for _, c := range accepted {
		s.Audit.Record(ctx, audit.Event{
			Type:   audit.ServerChanged,
			Server: server.Resource,
			Tool:   c.Tool,
			Detail: fmt.Sprintf("tool accepted (%s); id %s", c.Kind, c.ID),
		})
	}
	return toolChangesOf(accepted), nil
}

func chooseChanges(waiting []catalog.Change, server string, tools, ids []string) ([]catalog.Change, error) {
	chosen := slices.DeleteFunc(waiting, func(c catalog.Change) bool {
		return (len(tools) > 0 && !slices.Contains(tools, c.Tool)) || (len(ids) > 0 && !slices.Contains(ids, c.ID))
	})
	hint := "`usher server changes " + server + "` shows what does"
	for _, id := range ids {
		if !slices.ContainsFunc(chosen, func(c catalog.Change) bool { return c.ID == id }) {
			const format = "nothing was accepted: the definition %.64q does not wait, " +
				"so it has changed again or has been accepted"
			return nil, hintedf(hint, format, id)
		}
	}
	for _, tool := range tools {
		if !slices.ContainsFunc(chosen, func(c catalog.Change) bool { return c.Tool == tool }) {
			return nil, hintedf(hint, "nothing was accepted: no change to the tool %q waits", tool)
		}
	}
	return chosen, nil
}
