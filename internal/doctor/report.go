package doctor

// Status is the verdict of one check.
type Status string

const (
	Pass Status = "pass"
	Warn Status = "warn" // this client gets through, but others may not
	Fail Status = "fail" // this client, so configured, cannot use the server, or is never asked to log in
)

// Check is one finding. Its text may quote the server, and is not escaped.
type Check struct {
	Step   string `json:"step"`
	Status Status `json:"status"`
	Detail string `json:"detail"` // what was seen, or the cause
	Fix    string `json:"fix,omitempty"`
	Spec   string `json:"spec"`
}

// Report holds the findings in the order of the steps.
type Report struct {
	Server  string   `json:"server"`
	OK      bool     `json:"ok"` // nothing failed
	Checks  []Check  `json:"checks"`
	Skipped []string `json:"skipped,omitempty"` // steps that an earlier fault put out of reach
}

// Count returns how many checks have status s.
func (r *Report) Count(s Status) (n int) {
	for _, c := range r.Checks {
		if c.Status == s {
			n++
		}
	}
	return n
}

// rule is a step, with the section that a finding in it rests on.
// A name in quotes is a heading in the authorization part of MCP 2026-07-28.
type rule struct{ step, spec string }

var (
	ruleTLS          = rule{"tls", `MCP "Communication Security"`}
	ruleStatus       = rule{"challenge", `MCP "Error Handling"`}
	ruleChallenge    = rule{"challenge", `MCP "Protected Resource Metadata Discovery Requirements"; RFC 9728 §5.1`}
	ruleResource     = rule{"resource metadata", `MCP "Authorization Server Location"`}
	ruleResourceName = rule{"resource metadata", `RFC 9728 §3.3`}
	ruleScope        = rule{"scopes", `MCP "Scope Selection Strategy"`}
	ruleOffline      = rule{"scopes", `MCP "Refresh Tokens"`}
	ruleServer       = rule{"server metadata", `MCP "Authorization Server Metadata Discovery"`}
	ruleIssuer       = rule{"server metadata", `MCP "Authorization Server Metadata Discovery"; RFC 8414 §3.3`}
	ruleMembers      = rule{"server metadata", `RFC 8414 §2`}
	ruleBinding      = rule{"server metadata", `MCP "Authorization Server Binding"`}
	rulePKCE         = rule{"pkce", `MCP "Authorization Code Protection"`}
	ruleRegistration = rule{"registration", `MCP "Client Registration"`}
	ruleDocuments    = rule{"registration", `MCP "Client ID Metadata Documents"`}
	ruleIss          = rule{"iss", `MCP "Authorization Response Validation"; RFC 9207 §2`}
	ruleCORS         = rule{"cors", `Fetch Standard, "CORS protocol"`}
	rulePin          = rule{"pin", `Usher's own rule, against MCP "Mix-Up Attacks"`}
	rulePairing      = rule{"pairing", `Usher's own rule, against MCP "Mix-Up Attacks"`}
	ruleLogin        = rule{"login", `MCP "Authorization Flow Steps"`}
	ruleTools        = rule{"tools", `MCP "Token Handling"`}
)

// over is r's step, for a fault in how an endpoint is reached.
func (r rule) over() rule { return rule{r.step, ruleTLS.spec} }

// steps gives the order of a report. The last two need a login.
var steps = []rule{
	ruleTLS, ruleChallenge, ruleResource, ruleScope, ruleServer, rulePKCE, ruleRegistration, ruleIss, ruleCORS, rulePin, rulePairing,
	ruleLogin, ruleTools,
}
