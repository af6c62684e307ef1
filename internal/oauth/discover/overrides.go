package discover

import (
	"cmp"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
)

// Overrides are the departures from the specification that a user has chosen for one server.
// The zero value departs from nothing.
type Overrides struct {
	AssumePKCE      bool              // use an issuer that does not list S256; the challenge is sent all the same
	NoResource      bool              // send no resource parameter
	Resource        string            // send this resource, and accept metadata that names it
	AuthorizeParams map[string]string // set in authorization requests; an empty value removes the parameter
	Issuer          string            // the issuer, where the server lists it under another name; see FindIssuer
}

// protectedParams tie an authorization request to its client and its response, or could replace those that do.
var protectedParams = []string{
	"client_id", "client_secret", "client_assertion", "client_assertion_type",
	"code_challenge", "code_challenge_method", "code_verifier", "dpop_jkt",
	"redirect_uri", "request", "request_uri", "response_type", "state",
}

// Check refuses overrides that contradict each other, or would take a protection away from the login.
func (o Overrides) Check() error { return o.CheckWith(&flagNames) }

// CheckWith is Check with these names in its errors.
func (o Overrides) CheckWith(names *Names) error {
	if o.Resource != "" && o.NoResource {
		return fmt.Errorf("give either %s or %s", names.Resource, names.NoResource)
	}
	if o.Resource != "" && !isAbsoluteURI(o.Resource) {
		return fmt.Errorf("%s must be an absolute URI without a fragment or a password, "+
			"such as https://mcp.example.com/mcp or api://example", names.Resource)
	}
	for _, name := range slices.Sorted(maps.Keys(o.AuthorizeParams)) {
		if err := checkAuthorizeParam(names, name, o.AuthorizeParams[name]); err != nil {
			return err
		}
	}
	return nil
}

// isAbsoluteURI reports whether raw can be a resource indicator (RFC 8707 §2), of any scheme.
func isAbsoluteURI(raw string) bool {
	u, err := url.Parse(raw)
	return err == nil && u.IsAbs() && u.User == nil && !strings.ContainsAny(raw, "# ")
}

func checkAuthorizeParam(names *Names, name, value string) error {
	lower := strings.ToLower(name) // some issuers ignore the case
	switch {
	case name == "" || strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' }):
		return fmt.Errorf("%s needs %s, where NAME is ASCII without spaces", names.AuthorizeParam, names.ParamForm)
	case slices.Contains(protectedParams, lower):
		return fmt.Errorf("%s cannot change %s, which protects the login", names.AuthorizeParam, name)
	case lower == "resource":
		return fmt.Errorf("%s cannot change resource, since the token request must agree; use %s or %s",
			names.AuthorizeParam, names.Resource, names.NoResource)
	case lower == "scope" && value != "":
		return fmt.Errorf("%s can only remove scope; use %s to choose the scopes", names.AuthorizeParam, names.Scope)
	case lower == "response_mode" && value != "" && value != "query":
		return fmt.Errorf("%s cannot change response_mode: the response is read from the query", names.AuthorizeParam)
	}
	return nil
}

// Over returns o, with what it leaves unsaid taken from remembered. The authorization parameters count as one
// setting, and so do Resource and NoResource.
func (o Overrides) Over(remembered Overrides) Overrides {
	o.AssumePKCE = o.AssumePKCE || remembered.AssumePKCE
	o.Issuer = cmp.Or(o.Issuer, remembered.Issuer)
	if o.Resource == "" && !o.NoResource {
		o.Resource = remembered.Resource
		o.NoResource = remembered.NoResource
	}
	if len(o.AuthorizeParams) == 0 {
		o.AuthorizeParams = remembered.AuthorizeParams
	}
	return o
}

// Variant encodes the overrides that can decide what a token is good for, such as a tenant or an audience.
// A login of one variant must not serve another. It is "" without such overrides, and is a stored format.
func (o Overrides) Variant() string {
	params := url.Values{}
	for name, value := range o.AuthorizeParams {
		if !isOnlyAboutRenewal(name, value) {
			params.Set(name, value)
		}
	}
	if o.Resource != "" {
		params.Set("resource", o.Resource)
	}
	return params.Encode()
}

// isOnlyAboutRenewal reports whether a parameter decides only how a refresh token is asked for.
// Other values of prompt, such as select_account, may lead to another account.
func isOnlyAboutRenewal(name, value string) bool {
	return name == "access_type" || name == "prompt" && (value == "" || value == "consent")
}

// Flags returns o as the user would type it, one flag an entry.
func (o Overrides) Flags() []string {
	var flags []string
	if o.AssumePKCE {
		flags = append(flags, "--assume-pkce")
	}
	if o.NoResource {
		flags = append(flags, "--no-resource")
	}
	if o.Resource != "" {
		flags = append(flags, "--resource "+o.Resource)
	}
	if o.Issuer != "" {
		flags = append(flags, "--issuer "+o.Issuer)
	}
	for _, name := range slices.Sorted(maps.Keys(o.AuthorizeParams)) {
		flags = append(flags, "--authorize-param "+name+"="+o.AuthorizeParams[name])
	}
	return flags
}

// SetResource names the resource in a request to the issuer, unless NoResource is set.
func (o Overrides) SetResource(params url.Values, resource string) {
	if !o.NoResource {
		params.Set("resource", resource)
	}
}

// EditAuthorization applies AuthorizeParams to an authorization request, of the code grant or the device grant.
func (o Overrides) EditAuthorization(params url.Values) {
	for name, value := range o.AuthorizeParams {
		switch {
		case checkAuthorizeParam(&flagNames, name, value) != nil:
			// Only an edited store can hold such a one, since Check refuses it.
		case value == "":
			params.Del(name)
		default:
			params.Set(name, value)
		}
	}
}
