package catalog

import (
	"slices"
	"time"
)

// This file says which changes get an event. The limits are kept in the record, so they hold for all replicas
// together, and across restarts. A change that is over a limit is reported later, if it is still seen then.

// reportPeriod is the time for which the limits hold.
const reportPeriod = 24 * time.Hour

// The limits on events. Usher's own listings and clients' lists do not share any, and nor do the kinds of change,
// so that one which users can cause at will does not silence another.
const (
	maxPerTool           = 3
	maxPerToolAndAccount = 2 // below maxPerTool, so that one account cannot use that up
	maxPerAccount        = 20
	maxPerKind           = 100
	maxOfKnownTools      = 1000 // in place of maxPerKind, where Usher's own listing changes a tool that it knows
)

// Kind says how a definition differs from what has been accepted.
type Kind string

// The kinds of change.
const (
	New           Kind = "new"
	Changed       Kind = "changed"
	TurnsReadOnly Kind = "now read-only"
)

// kindOf returns the kind of change that v would be to t, which may be nil.
func kindOf(t *tool, v variant) Kind {
	switch {
	case t != nil && t.WasWritable && v.ReadOnly:
		return TurnsReadOnly
	case t.hasAccepted():
		return Changed
	}
	return New
}

// report is an event that was recorded within the last reportPeriod.
type report struct {
	Tool    string    `json:"tool"`              // the key of its name
	Account string    `json:"account,omitempty"` // the key of the one whose list had it; empty for Usher's own
	Digest  string    `json:"digest"`
	Kind    Kind      `json:"kind"`
	At      time.Time `json:"at"`
}

// notice is an event that is still to be recorded.
type notice struct {
	tool, digest string
	kind         Kind
}

// reportListed reports the definitions of a listed tool that wait.
func (e *edit) reportListed(name string, t *tool) {
	for i, v := range t.Listed {
		if !v.Reported && !t.accepts(v.Digest) {
			t.Listed[i].Reported = e.report(name, "", v)
		}
	}
}

// report asks for an event about v, unless there has just been one. It returns false if a limit prevents that.
func (e *edit) report(name, account string, v variant) (isReported bool) {
	return e.reportNotice(notice{tool: name, digest: v.Digest, kind: kindOf(e.Tools[name], v)}, account)
}

func (e *edit) reportNotice(n notice, account string) (isReported bool) {
	e.Reports = slices.DeleteFunc(e.Reports, func(r report) bool { return e.now.Sub(r.At) >= reportPeriod })
	// A definition that was only new or changed for one user is news again if it turns read-only for another.
	saysTheSame := func(r report) bool { return r.Digest == n.digest && (r.Kind == n.kind || n.kind != TurnsReadOnly) }
	if slices.ContainsFunc(e.Reports, saysTheSame) {
		return true
	}
	next := report{Tool: keyOf(n.tool), Account: account, Digest: n.digest, Kind: n.kind, At: e.now}
	if !e.hasRoomToReport(next) {
		return false
	}
	e.Reports = append(e.Reports, next)
	e.notices = append(e.notices, n)
	return true
}

// forgetReports makes the next change to these tools news, however many there have been today.
func (e *edit) forgetReports(accepted []Change) {
	tools := map[string]bool{} // the keys of their names
	for _, c := range accepted {
		tools[keyOf(c.Tool)] = true
	}
	e.Reports = slices.DeleteFunc(e.Reports, func(r report) bool { return tools[r.Tool] })
}

func (r *record) hasRoomToReport(next report) bool {
	isOwn := next.Account == ""
	var ofKind, ofTool, ofAccount, ofToolAndAccount int
	for _, earlier := range r.Reports {
		if earlier.Kind != next.Kind || (earlier.Account == "") != isOwn {
			continue
		}
		sameTool := earlier.Tool == next.Tool
		sameAccount := earlier.Account == next.Account
		ofKind++
		ofTool += oneIf(sameTool)
		ofAccount += oneIf(sameAccount)
		ofToolAndAccount += oneIf(sameTool && sameAccount)
	}
	switch {
	case ofTool >= maxPerTool:
		return false
	case !isOwn:
		return ofKind < maxPerKind && ofAccount < maxPerAccount && ofToolAndAccount < maxPerToolAndAccount
	case next.Kind == New:
		return ofKind < maxPerKind
	}
	return ofKind < maxOfKnownTools
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}
