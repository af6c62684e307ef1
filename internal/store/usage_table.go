package store

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// usageSteps says how long the rows of each length of period are kept. So a tool has about 165 rows at most.
// The longest period comes first; see usageSums.write.
var usageSteps = []struct{ step, keep time.Duration }{
	{UsageByThreeHours, 7 * 24 * time.Hour},
	{UsageByHalfHour, 24 * time.Hour},
	{UsageByMinute, time.Hour},
}

var (
	// usageCounters are the columns for Usage.counters.
	usageCounters = usageCounterNames()
	upsertUsage   = usageUpsert()

	// sumUsage selects what usageTargets scans. PostgreSQL's sum of BIGINTs is a NUMERIC.
	sumUsage = "MAX(max_ms), CAST(SUM(" + strings.Join(usageCounters, ") AS BIGINT), CAST(SUM(") + ") AS BIGINT)"
)

func usageCounterNames() []string {
	names := []string{"allowed", "denied", "failed", "timed", "total_ms"}
	for _, bound := range latencyBounds {
		names = append(names, fmt.Sprint("within_", bound))
	}
	return names
}

// usageUpsert returns the statement that adds to one tool's row for each of usageSteps.
// Its arguments are the start of each period, the server, the tool, max_ms and the counters.
func usageUpsert() string {
	columns := append([]string{"server", "tool", "max_ms"}, usageCounters...)
	var placeholders, rows, sums []string
	for i := range columns {
		placeholders = append(placeholders, fmt.Sprint("$", len(usageSteps)+i+1))
	}
	for i, s := range usageSteps {
		rows = append(rows, fmt.Sprintf("(%d, $%d, %s)", s.step.Milliseconds(), i+1, strings.Join(placeholders, ", ")))
	}
	for _, counter := range usageCounters {
		sums = append(sums, fmt.Sprintf("%[1]s = tool_usage.%[1]s + excluded.%[1]s", counter))
	}
	return fmt.Sprintf(`INSERT INTO tool_usage (step, start_at, %s) VALUES %s
		ON CONFLICT (step, start_at, server, tool) DO UPDATE SET %s,
		max_ms = CASE WHEN excluded.max_ms > tool_usage.max_ms THEN excluded.max_ms ELSE tool_usage.max_ms END`,
		strings.Join(columns, ", "), strings.Join(rows, ", "), strings.Join(sums, ", "))
}

// usageSums is what the batches of one write add to the table.
type usageSums map[toolMinute]*Usage

type toolMinute struct {
	ToolKey
	minute time.Time
}

func (sums usageSums) add(b AuditBatch) {
	for tool, usage := range b.Usage {
		key := toolMinute{tool, b.Last.UTC().Truncate(time.Minute)}
		if !storable([]any{key.Tool}) { // or else PostgreSQL would refuse the events too
			key.Tool = ""
		}
		if sums[key] == nil {
			sums[key] = new(Usage)
		}
		sums[key].Add(usage)
	}
}

// write locks rows by tool, then by time, and a period before its parts. So two replicas cannot deadlock.
func (sums usageSums) write(c *conn) error {
	keys := slices.SortedFunc(maps.Keys(sums), func(a, b toolMinute) int {
		return cmp.Or(cmp.Compare(a.Server, b.Server), cmp.Compare(a.Tool, b.Tool), a.minute.Compare(b.minute))
	})
	for _, key := range keys {
		var args []any
		for _, s := range usageSteps {
			args = append(args, millis(key.minute.Truncate(s.step)))
		}
		args = append(args, key.Server, key.Tool, sums[key].MaxMS)
		for _, counter := range sums[key].counters() {
			args = append(args, *counter)
		}
		if err := c.exec(upsertUsage, args...); err != nil {
			return err
		}
	}
	return nil
}

// UsageFilter selects stored Usage.
type UsageFilter struct {
	Step   time.Duration // one of the constants UsageBy…
	Since  time.Time     // the start of a period
	Server string        // if set, only the tools of the server with this URL
	Tool   *string       // if set, only the tool of this name
}

func (which UsageFilter) where() (clause string, args []any) {
	clause = ` FROM tool_usage WHERE step = $1 AND start_at >= $2`
	args = []any{which.Step.Milliseconds(), millis(which.Since)}
	if which.Server != "" {
		args = append(args, which.Server)
		clause += fmt.Sprint(` AND server = $`, len(args))
	}
	if which.Tool != nil {
		args = append(args, *which.Tool)
		clause += fmt.Sprint(` AND tool = $`, len(args))
	}
	return clause, args
}

// usageTargets returns the arguments of Scan for a row that has the columns first, and then sumUsage.
func usageTargets(u *Usage, first ...any) []any {
	first = append(first, &u.MaxMS)
	for _, counter := range u.counters() {
		first = append(first, counter)
	}
	return first
}

// ToolUsage is the calls of one tool.
type ToolUsage struct {
	ToolKey
	Usage
}

func scanToolUsage(r *sql.Rows) (*ToolUsage, error) {
	u := new(ToolUsage)
	return u, r.Scan(usageTargets(&u.Usage, &u.Server, &u.Tool)...)
}

// UsageByTool lists the tools that were called, by server and name.
func (s *Store) UsageByTool(ctx context.Context, which UsageFilter) ([]*ToolUsage, error) {
	clause, args := which.where()
	query := `SELECT server, tool, ` + sumUsage + clause + ` GROUP BY server, tool ORDER BY server, tool`
	return list(ctx, s, scanToolUsage, query, args...)
}

// PeriodUsage is the calls of one period.
type PeriodUsage struct {
	Start time.Time
	Usage
}

func scanPeriodUsage(r *sql.Rows) (*PeriodUsage, error) {
	u := new(PeriodUsage)
	return u, r.Scan(usageTargets(&u.Usage, timeColumn{&u.Start})...)
}

// UsageByPeriod lists the periods that had any calls, oldest first.
func (s *Store) UsageByPeriod(ctx context.Context, which UsageFilter) ([]*PeriodUsage, error) {
	clause, args := which.where()
	query := `SELECT start_at, ` + sumUsage + clause + ` GROUP BY start_at ORDER BY start_at`
	return list(ctx, s, scanPeriodUsage, query, args...)
}

// PruneUsage deletes the periods that are older than usageSteps keeps them, and those that ended by before.
func (s *Store) PruneUsage(ctx context.Context, before time.Time) error {
	var errs []error
	for _, u := range usageSteps {
		lastStart := max(millis(time.Now().Add(-u.keep)), millis(before)) - u.step.Milliseconds()
		condition := fmt.Sprintf(`step = %d AND start_at <= $1`, u.step.Milliseconds())
		query := fmt.Sprintf(`DELETE FROM tool_usage WHERE (step, start_at, server, tool) IN
			(SELECT step, start_at, server, tool FROM tool_usage WHERE %s LIMIT %d)`, condition, sweepBatch)
		errs = append(errs, s.drain(ctx, query, lastStart))
	}
	return errors.Join(errs...)
}
