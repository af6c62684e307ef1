package policy

import "testing"

func TestWhoMayApprove(t *testing.T) {
	pat := Who{User: "pat", Groups: []string{"sre", "interns"}}
	for name, c := range map[string]struct {
		by          [][]string // an entry for the tool each
		own, others bool
		words       string
	}{
		"no entry":             {nil, false, false, ""},
		"self":                 {[][]string{{"self"}}, true, false, "the caller"},
		"her group":            {[][]string{{"group:sre"}}, false, true, "group:sre"},
		"another group":        {[][]string{{"group:dba"}}, false, false, "group:dba"},
		"everybody":            {[][]string{{"*"}}, false, true, "any other user"},
		"self or her group":    {[][]string{{"self", "group:sre"}}, true, true, "the caller or group:sre"},
		"excluded":             {[][]string{{"group:sre", "!user:pat"}}, false, false, "group:sre, except user:pat"},
		"excluded from self":   {[][]string{{"self", "!user:pat"}}, false, false, "the caller, except user:pat"},
		"self beside stricter": {[][]string{{"self"}, {"group:sre"}}, false, true, "group:sre"},
		"self twice":           {[][]string{{"self"}, {"self", "user:bo"}}, true, false, "the caller or user:bo"},
		"in one of two": {
			[][]string{{"*"}, {"group:dba"}}, false, false, "any other user, who is also group:dba",
		},
		"in both": {
			[][]string{{"group:sre"}, {"user:pat"}}, false, true, "group:sre, who is also user:pat",
		},
	} {
		s := &Server{Approvals: []Approval{{Tools: []string{"other"}, By: []string{"user:nobody"}}}}
		for _, by := range c.by {
			s.Approvals = append(s.Approvals, Approval{Tools: []string{"move_*"}, By: by})
		}
		own, others := s.MayApproveOwn(pat, "move_file"), s.MayApproveOthers(pat, "move_file")
		if words := s.DescribeApprovers("move_file"); own != c.own || others != c.others || words != c.words {
			t.Errorf("%s: own %v, others %v, %q", name, own, others, words)
		}
		machine := Who{Machine: "ci"}
		if s.MayApproveOwn(machine, "move_file") || s.MayApproveOthers(machine, "move_file") {
			t.Errorf("%s: a machine may approve", name)
		}
	}
}

func TestAnApprovalInWords(t *testing.T) {
	a := Approval{Tools: []string{"*", "!read_*"}, By: []string{"group:sre"}}
	if got := a.String(); got != "*, except read_*: approved by group:sre" {
		t.Error(got)
	}
}
