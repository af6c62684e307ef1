package console

import (
	"strings"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/web"
)

// notesCell says how the page's filter was understood. It is nil if there is nothing to say.
func notesCell(notes operator.Notes) *web.Cell {
	if len(notes) == 0 {
		return nil
	}
	return &web.Cell{Text: notes[0], Note: strings.Join(notes[1:], " ")}
}

// refusedFilterPanel is a list whose filter was refused for err. The form stays, so that the filter can be corrected.
// If it fits several users or clients, a link to the list of each follows. Any error but a refusal is returned.
func (v *visit) refusedFilterPanel(title string, form *web.Form, err error) (web.Panel, error) {
	refused := refusalOf(err)
	if refused == nil {
		return web.Panel{}, err
	}
	panel := web.Panel{Title: title, Error: refused.text, Sections: []web.Section{{Form: form}}}
	ambiguity := operator.AmbiguityOf(err)
	if ambiguity == nil {
		return panel, nil
	}
	panel.Error = ambiguity.Summary() + ". Choose one."
	panel.Sections[0].Table = v.candidatesTable(ambiguity)
	return panel, nil
}

// candidatesTable links to this page with each of the first candidates in its query.
func (v *visit) candidatesTable(ambiguity *operator.Ambiguity) *web.Table {
	table := &web.Table{Columns: []string{"Choose", "Known as"}}
	for _, c := range ambiguity.Candidates[:min(len(ambiguity.Candidates), pageSize)] {
		link := web.Cell{Text: c.Value, To: v.pageURLWith(ambiguity.Kind, c.Value)}
		table.Rows = append(table.Rows, []web.Cell{link, {Text: c.About}})
	}
	return table
}
