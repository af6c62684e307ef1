package assertion

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/oauth/jwks"
	"github.com/usher-mcp/usher/internal/policy"
)

type workload struct {
	config.Workload
	name string
	keys *jwks.Source
}

// Workload returns the name and the client of the first rule, by name, that admits j. clientID, unless empty,
// limits the choice. j is not spent: a platform gives a pod one JWT for up to an hour.
func (i *Issuers) Workload(ctx context.Context, j *JWT, clientID string) (rule, client string, _ error) {
	if j.token == nil {
		return "", "", Invalid("it is no JWT with an accepted algorithm")
	}
	if !slices.Contains([]string{"", "jwt", "jose", accesstoken.Typ}, j.Typ) {
		return "", "", Invalid("its typ is that of another kind of JWT")
	}
	refusal := Invalid("no workload has its issuer, and its typ is not " + IdentityGrantTyp)
	for _, w := range i.workloads {
		if w.Issuer != j.Unverified.Issuer {
			continue
		}
		payload, err := j.verify(ctx, w.keys)
		if err == nil {
			err = j.check([]string{cmp.Or(w.Audience, i.self)}, longestWorkloadToken)
		}
		switch {
		case err != nil && !errors.Is(err, ErrInvalid):
			return "", "", err
		case err != nil:
			refusal = err
		case (clientID == "" || clientID == w.Client) && w.admits(payload):
			return w.name, w.Client, nil
		default:
			refusal = Invalid(fmt.Sprintf("no workload admits the claims of %q for this client", j.Unverified.Subject))
		}
	}
	return "", "", refusal
}

func (w workload) admits(payload json.RawMessage) bool {
	for name, pattern := range w.Claims {
		if !matches(claimAt(payload, name), pattern) {
			return false
		}
	}
	return true
}

// claimAt takes name as it is, or else as a path such as kubernetes.io/namespace.
func claimAt(object json.RawMessage, name string) json.RawMessage {
	var members map[string]json.RawMessage
	if json.Unmarshal(object, &members) != nil {
		return nil
	}
	if first, rest, nested := strings.Cut(name, "/"); nested && members[name] == nil {
		return claimAt(members[first], rest)
	}
	return members[name]
}

// matches compares a string, a number or a boolean as text, and a list by any of its members.
func matches(value json.RawMessage, pattern string) bool {
	var list []json.RawMessage
	text := string(value)
	switch jsontext.Value(value).Kind() {
	case '[':
		return json.Unmarshal(value, &list) == nil && slices.ContainsFunc(list, func(v json.RawMessage) bool { return matches(v, pattern) })
	case '"':
		return json.Unmarshal(value, &text) == nil && policy.Match(pattern, text)
	case '0', 't', 'f':
		return policy.Match(pattern, text)
	}
	return false
}
