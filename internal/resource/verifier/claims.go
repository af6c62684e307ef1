package verifier

import (
	"cmp"
	"encoding/json"
	"errors"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
)

// skew is how far an issuer's clock may be ahead.
const skew = time.Minute

// claims is an access token as the common issuers spell one.
type claims struct {
	jwt.Claims
	Type     json.RawMessage `json:"type"` // raw, so that null is not absent
	TokenUse string          `json:"token_use"`
	AtHash   string          `json:"at_hash"`

	ClientID string `json:"client_id"`
	Party    string `json:"azp"`
	CID      string `json:"cid"`
	Grant    string `json:"gty"`
	IDType   string `json:"idtyp"`
	GrantID  string `json:"grant_id"`

	Scope         words  `json:"scope"`
	Scp           words  `json:"scp"`
	Groups        names  `json:"groups"`
	Name          string `json:"preferred_username"`
	Email         string `json:"email"`
	EmailVerified flag   `json:"email_verified"`

	Confirmation json.RawMessage `json:"cnf"`
}

// words is a list, or a string with spaces between its members.
type words []string

func (w *words) UnmarshalJSON(b []byte) error {
	var text string
	if json.Unmarshal(b, &text) == nil {
		*w = strings.Fields(text)
		return nil
	}
	return json.Unmarshal(b, (*[]string)(w))
}

// names is a list, or its one member.
type names []string

func (n *names) UnmarshalJSON(b []byte) error {
	if json.Unmarshal(b, (*[]string)(n)) == nil {
		return nil
	}
	*n = names{""}
	return json.Unmarshal(b, &(*n)[0])
}

// flag is a boolean, which some issuers put in quotes.
type flag bool

func (f *flag) UnmarshalJSON(b []byte) error {
	*f = strings.Trim(string(b), `"`) == "true"
	return nil
}

func (c *claims) check(issuer, resourceURL string, now time.Time) error {
	switch {
	case c.Type != nil && string(c.Type) != `"`+accesstoken.Type+`"`, c.TokenUse != "" && c.TokenUse != "access", c.AtHash != "":
		return errors.New("it is not an access token")
	case c.Issuer != issuer:
		return errors.New("it is from another issuer")
	case !c.Audience.Contains(resourceURL):
		return errors.New("it is for another server")
	case c.Subject == "":
		return errors.New("it has no subject")
	case c.Expiry == nil:
		return errors.New("it has no expiry")
	case !now.Before(c.Expiry.Time()):
		return errors.New("it has expired")
	case c.NotBefore != nil && now.Add(skew).Before(c.NotBefore.Time()):
		return errors.New("it is not valid yet")
	case c.Confirmation != nil && c.key() == "":
		return errors.New("it is bound to a key by other means than DPoP")
	}
	return nil
}

// key returns the thumbprint in cnf, unless cnf demands more than that.
func (c *claims) key() string {
	var members map[string]string
	if json.Unmarshal(c.Confirmation, &members) != nil || len(members) != 1 {
		return ""
	}
	return members["jkt"]
}

// caller names a person by sub in rules: most issuers let people choose their other names.
func (c *claims) caller() *resource.Caller {
	client := cmp.Or(c.ClientID, c.Party, c.CID)
	caller := &resource.Caller{
		Who: policy.Who{User: c.Subject, Groups: c.Groups}, Subject: c.Subject, Name: c.Name, ClientID: client,
		Scopes: policy.Filter(policy.Union(c.Scope, c.Scp...), policy.IsScopeToken), GrantID: c.GrantID, DPoPKey: c.key(), Expires: c.Expiry.Time(),
	}
	if c.EmailVerified {
		caller.Email = c.Email
	}
	if c.Subject == client || c.Subject == client+"@clients" || c.Grant == "client-credentials" || c.IDType == "app" {
		caller.Who, caller.Name = policy.Who{Machine: cmp.Or(client, c.Subject)}, ""
	}
	// After an exchange, Usher's machine tokens are held by another client than the one that they stand for.
	if id, ok := strings.CutPrefix(c.Subject, "client:"); ok && (id == client || strings.HasPrefix(c.GrantID, c.Subject+":")) {
		caller.Who, caller.Name = policy.Who{Machine: id}, ""
	}
	return caller
}
