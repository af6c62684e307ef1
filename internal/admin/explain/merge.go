package explain

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
)

// mergeInquiry asks as the gateway does: first the merge's own rules, and then the member's.
type mergeInquiry struct {
	merge   *policy.Server // with the tools that the caller has at each member
	own     inquiry        // by the merge's own rules alone
	members []memberInquiry
}

// memberInquiry is an inquiry at one member, under the member's own names.
type memberInquiry struct {
	inquiry
	names   *policy.Member
	stopped error // why the caller does not get as far as the member's rules
}

func (e *Explainer) newMergeInquiry(
	ctx context.Context, merge *policy.Server, caller *resource.Caller,
) (mergeInquiry, error) {
	var in mergeInquiry
	var members []*policy.Member
	for _, m := range merge.Members {
		member, err := e.newMemberInquiry(ctx, m, caller)
		if err != nil {
			return mergeInquiry{}, err
		}
		in.members = append(in.members, member)
		members = append(members, member.names)
	}
	in.merge = merge.WithMembers(members)
	alone := *in.merge
	alone.Members = nil
	var err error
	in.own, err = e.newInquiry(ctx, &alone, caller)
	return in, err
}

func (e *Explainer) newMemberInquiry(
	ctx context.Context, m *policy.Member, caller *resource.Caller,
) (memberInquiry, error) {
	atMember := *caller
	atMember.MaxScopes = nil // they are in the merge's names, and hold there
	in, err := e.newInquiry(ctx, m.Server, &atMember)
	if err != nil {
		return memberInquiry{}, err
	}
	names := *m
	names.Server = in.Server
	member := memberInquiry{inquiry: in, names: &names}
	if caller.Machine == "" {
		return member, nil
	}
	const byDefault = false // a member is never reached as the default server
	_, err = e.findMachine(ctx, m.Server, caller.Machine, byDefault)
	if stopped, ok := errors.AsType[stoppedError](err); ok {
		member.stopped = stopped
		return member, nil
	}
	return member, err
}

func (in mergeInquiry) aboutServer() Verdict {
	own := in.own.aboutServer()
	if !own.Allowed {
		return byMerge(own)
	}
	var admitting []string
	for _, m := range in.members {
		if in.whyNotAdmitted(m) == "" {
			admitting = append(admitting, m.Server.Name)
		}
	}
	if len(admitting) == 0 {
		return Verdict{Reason: "no member admits " + in.own.caller.Name}
	}
	reason := fmt.Sprintf("these members admit %s: %s", in.own.caller.Name, strings.Join(admitting, ", "))
	return Verdict{Allowed: true, Reason: reason}
}

// whyNotAdmitted says why the caller does not see a member, or returns "".
func (in mergeInquiry) whyNotAdmitted(m memberInquiry) string {
	if m.stopped != nil {
		return m.stopped.Error()
	}
	if verdict := m.aboutServer(); !verdict.Allowed {
		return verdict.Reason
	}
	if !in.merge.AllowsMember(m.caller.Who, m.names) {
		return "the merge's own rules leave nothing of it"
	}
	return ""
}

func (in mergeInquiry) aboutEachTool() []Verdict {
	verdicts := []Verdict{}
	for _, m := range in.members {
		for _, own := range m.toolNames() {
			if name, ok := m.names.MergedName(policy.Tools, own); ok {
				verdicts = append(verdicts, in.aboutTool(name))
			}
		}
	}
	return verdicts
}

// rulesOfCaller has the merge's own rules first.
func (in mergeInquiry) rulesOfCaller() []Given {
	all := in.own.rulesOfCaller()
	hasPrompts := in.own.decideMethod(mcpwire.PromptList.Method) == nil
	hasResources := in.own.decideMethod(mcpwire.ResourceList.Method) == nil
	for _, m := range in.members {
		if in.whyNotAdmitted(m) != "" {
			continue
		}
		for _, given := range m.rulesOfCaller() {
			given.Member = m.Server.Name
			if !hasPrompts {
				given.Prompts = nil
			}
			if !hasResources {
				given.Resources = nil
			}
			all = append(all, given)
		}
	}
	return all
}

func (in mergeInquiry) aboutTool(tool string) Verdict {
	return in.askBoth(tool, inquiry.aboutTool)
}

func (in mergeInquiry) aboutCall(tool string, arguments []byte) Verdict {
	return in.askBoth(tool, func(at inquiry, name string) Verdict { return at.aboutCall(name, arguments) })
}

// askBoth puts one question to the merge's own rules and to the tool's member, and joins the answers.
func (in mergeInquiry) askBoth(tool string, ask func(at inquiry, tool string) Verdict) Verdict {
	m, own, ok := in.memberOf(tool)
	if !ok {
		return Verdict{Tool: tool, Reason: in.whyNoMember(tool)}
	}
	atMerge := ask(in.own, tool)
	atMember := ask(m.inquiry, own)
	if m.stopped != nil {
		atMember = Verdict{Reason: m.stopped.Error()}
	}

	verdict := atMember
	verdict.Reason = fmt.Sprintf("at the member %s, %s", m.Server.Name, atMember.Reason)
	isOpenAtMember := atMember.Allowed || atMember.Undecided
	switch {
	case atMerge.Allowed && atMember.Allowed && atMerge.Rule > 0:
		verdict.Reason += "; and " + byMerge(atMerge).Reason
		verdict.Conditional = atMember.Conditional || atMerge.Conditional
	case atMerge.Allowed:
	case isOpenAtMember && in.waitsForTools(m, tool):
		verdict = Verdict{Reason: undecidedReason, Undecided: true}
	case isOpenAtMember:
		verdict = byMerge(atMerge)
	default: // the operator would mend one in vain
		verdict.Reason = byMerge(atMerge).Reason + "; and " + verdict.Reason
	}
	verdict.Tool = tool
	verdict.Member = m.Server.Name
	verdict.NeedsLink = verdict.Allowed && m.lacksLink
	return verdict
}

// waitsForTools reports whether the merge's rules refuse a tool only because the caller's tools at m are not known.
func (in mergeInquiry) waitsForTools(m memberInquiry, tool string) bool {
	who := m.caller.Who
	return m.Server.LacksUserTools() && !in.own.Server.Allows(who, policy.Tools, tool) &&
		in.merge.MayAllowTool(who, tool)
}

// byMerge marks a verdict as that of the merge's own rules.
func byMerge(verdict Verdict) Verdict {
	verdict.Reason = "at the merge, " + verdict.Reason
	return verdict
}

func (in mergeInquiry) memberOf(tool string) (_ memberInquiry, own string, ok bool) {
	names, own := in.merge.MemberOf(policy.Tools, tool)
	if names == nil {
		return memberInquiry{}, "", false
	}
	return in.members[slices.Index(in.merge.Members, names)], own, true
}

// whyNoMember is for a name that is no merged one.
func (in mergeInquiry) whyNoMember(tool string) string {
	var prefixes []string
	for _, m := range in.merge.Members {
		own, hasPrefix := strings.CutPrefix(tool, m.Prefix+"_")
		if hasPrefix && m.Renamed[own] != "" {
			return "no such tool: the merge has renamed it to " + m.Renamed[own]
		}
		prefixes = append(prefixes, m.Prefix+"_")
	}
	return "no such tool: the merge's names are a member's own, after one of " + strings.Join(prefixes, ", ")
}

func (in mergeInquiry) needsLink(verdict Verdict) bool { return verdict.NeedsLink }

func (in mergeInquiry) notesOn(verdict Verdict) (notes []string) {
	if verdict.Tool == "" {
		notes = in.notesOnMembers()
	}
	if m, own, ok := in.memberOf(verdict.Tool); ok && m.stopped == nil {
		atMember := verdict
		atMember.Tool = own
		notes = m.notesOn(atMember)
		if verdict.Allowed && m.Server.RequireDPoP {
			notes = append(notes, "The member takes only a token that is bound to a key (DPoP).")
		}
	}
	if verdict.Allowed && in.own.caller.Machine == "" {
		notes = append(notes, "A member counts only if the client may ask for it, and the user has not left it out.")
	}
	return notes
}

func (in mergeInquiry) notesOnMembers() (notes []string) {
	for _, m := range in.members {
		reason := in.whyNotAdmitted(m)
		if reason != "" {
			notes = append(notes, fmt.Sprintf("The member %s is not shown: %s.", m.Server.Name, reason))
			continue
		}
		for _, note := range m.notesOn(Verdict{}) {
			notes = append(notes, m.Server.Name+": "+note)
		}
	}
	return notes
}
