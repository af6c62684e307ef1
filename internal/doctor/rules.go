package doctor

// rule is a step of the report, with the section of a specification that a finding in it rests on.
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

// forConnection returns the rule for a finding in r's step that is about how an endpoint is reached.
func (r rule) forConnection() rule { return rule{r.step, ruleTLS.spec} }

// steps gives the order of a report. The last two need a login.
var steps = []rule{
	ruleTLS, ruleChallenge, ruleResource, ruleScope, ruleServer, rulePKCE,
	ruleRegistration, ruleIss, ruleCORS, rulePin, rulePairing,
	ruleLogin, ruleTools,
}
