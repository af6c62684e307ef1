package provider

import (
	"encoding/json"
	"strings"
)

// envelope is the claims that describe one JWT, and not its user.
var envelope = strings.Fields("aud azp exp iat nbf jti nonce at_hash c_hash sid auth_time acr amr client_id resource scope cnf")

// Lasting returns the claims that hold until the provider says otherwise. The same claims give the same bytes.
func (id *Identity) Lasting() json.RawMessage {
	var c claims
	_ = json.Unmarshal(id.Claims, &c) // without them, nothing is remembered
	for _, name := range envelope {
		delete(c, name)
	}
	if id.Email == "" && c.isTrue("email_verified") { // it came from another source than the address
		c["email_verified"] = json.RawMessage("false")
	}
	lasting, _ := json.Marshal(c) // it was JSON a moment ago
	return lasting
}

// Asserted maps the verified claims of an identity assertion. Where they say nothing, those that were known stand; known may be nil.
func (p *Provider) Asserted(fresh, known json.RawMessage) (*Identity, error) {
	var first, second claims
	if err := json.Unmarshal(fresh, &first); err != nil {
		return nil, err
	}
	_ = json.Unmarshal(known, &second) // Lasting wrote it
	return p.overlay(first, second)
}

// overlay maps fresh claims, and the known ones that they do not replace.
func (p *Provider) overlay(fresh, known claims) (*Identity, error) {
	// An old verdict neither passes to another address nor outweighs a new one.
	name := p.config.Claims.Email
	if fresh.has(name) && (fresh.has("email_verified") || fresh.text(name) != known.text(name)) {
		delete(known, "email_verified")
	}
	return p.identity(fresh, known)
}
