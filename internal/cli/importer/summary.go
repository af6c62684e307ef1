package importer

// Summary is what the operator must know about the written settings. It holds no secret.
type Summary struct {
	Merge     *Merge     `json:"merge,omitempty"` // nil for a single server
	Servers   []Server   `json:"servers"`
	Variables []Variable `json:"variables"`
	LeftOut   []LeftOut  `json:"left_out"`
	Notes     []string   `json:"notes"` // about no one server
}

// Merge is the server that offers all the imported ones.
type Merge struct {
	Name string `json:"name"`
	URL  string `json:"url"`
}

// Server is a server that was imported.
type Server struct {
	Name    string   `json:"name"`
	Path    string   `json:"path"`
	Kind    string   `json:"kind"` // command or backend
	Sandbox bool     `json:"sandbox"`
	Linked  bool     `json:"user_auth"` // each user links an account
	Notes   []string `json:"notes"`     // what was changed or not carried over
}

// Variable is one that must be set before serve.
type Variable struct {
	Name   string `json:"name"`
	Source string `json:"source"` // where the client's file has its value
}

// LeftOut is an entry that did not become a server.
type LeftOut struct {
	Name   string `json:"name"`
	Reason string `json:"reason"`
}

// summary is also the source of the file's comments.
func (s settings) summary() Summary {
	summary := Summary{Variables: []Variable{}, LeftOut: []LeftOut{}, Notes: s.scrubAll(s.remarks)}
	summary.Merge = s.merge()
	for _, srv := range s.servers {
		kind := "command"
		if srv.backend != "" {
			kind = "backend"
		}
		summary.Servers = append(summary.Servers, Server{
			Name:    srv.name,
			Path:    "/" + srv.name + "/mcp",
			Kind:    kind,
			Sandbox: srv.isSandboxed,
			Linked:  srv.oauth != nil,
			Notes:   s.scrubAll(srv.notes),
		})
	}
	for _, v := range s.usedVariables() {
		summary.Variables = append(summary.Variables, Variable{Name: v.name, Source: s.vars.scrub(v.source)})
	}
	for _, entry := range s.leftOut {
		summary.LeftOut = append(summary.LeftOut, LeftOut{s.vars.scrub(entry.Name), s.vars.scrub(entry.Reason)})
	}
	return summary
}

// summaryWithEnvironment also warns of each name that the operator's environment already has for another value.
func (s settings) summaryWithEnvironment() Summary {
	summary := s.summary()
	for i, v := range s.usedVariables() {
		if current := v.current(); v.secret != "" && current != "" && current != v.secret {
			summary.Variables[i].Source += " (it is set already, to another value)"
		}
	}
	return summary
}

func (s settings) scrubAll(sentences []string) []string {
	scrubbed := []string{}
	for _, sentence := range sentences {
		scrubbed = append(scrubbed, s.vars.scrub(sentence))
	}
	return scrubbed
}
