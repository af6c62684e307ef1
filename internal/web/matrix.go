package web

// Matrix is one page of a table that has a row for each tool, and a column for each kind of caller.
// On a narrow screen, each row lists only the columns that allow it.
type Matrix struct {
	Columns []Cell
	Totals  []MatrixRow // about the server as a whole
	Tools   []MatrixRow
	Empty   string // said in place of no Tools

	ColumnPages, ToolPages []Link
}

// MatrixRow is a tool, or a total.
type MatrixRow struct {
	Title       Cell
	Summary     string // the start of the description
	Description string // all of it, if that is more than Summary
	Marks       []Mark // one for each column
}

// Mark says whether the callers of one column may use one row.
type Mark struct {
	Badge
	Column  string // its heading, for a narrow screen
	Refused bool
	Note    string
	Reason  string // shown on hover
}
