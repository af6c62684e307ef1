package resource

import (
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth/dpop"
)

func usesDPoP(r *http.Request) bool {
	scheme, _, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.EqualFold(scheme, dpop.Scheme)
}

// CheckProof checks that r presents a verified token in the way that its binding to key demands (RFC 9449 §7).
// For a bearer token, whose key is empty, it returns nil, nil. The caller must spend any other proof.
func CheckProof(
	w http.ResponseWriter, r *http.Request, checker dpop.Checker, token, key string, urls ...string,
) (*dpop.Proof, error) {
	sentAsDPoP := usesDPoP(r)
	switch {
	case key == "" && !sentAsDPoP:
		return nil, nil
	case key == "":
		return nil, invalidToken("it is not bound to a key; send it as Bearer")
	case !sentAsDPoP:
		return nil, invalidToken("it is bound to a key; send it as DPoP, with a proof")
	}
	proof, err := checker.Check(w, r, token, urls...)
	if err != nil {
		return nil, err
	}
	if proof.Key != key {
		return nil, invalidToken("it is bound to another key than that of the proof")
	}
	return proof, nil
}

// checkProof is CheckProof for a request to p.
func (p *Protected) checkProof(r *Request) (*dpop.Proof, error) {
	key := r.Caller.DPoPKey
	if key == "" && p.Server.RequireDPoP {
		return nil, invalidToken("this server takes only tokens that are bound to a key with DPoP")
	}
	if key == "" {
		return CheckProof(r.Writer, r.HTTP, p.Proofs, r.Token, "")
	}
	// The proof may name either URL: a proxy may have changed the path, and HTTP+SSE has a second one.
	requested := p.origin + r.HTTP.URL.EscapedPath()
	return CheckProof(r.Writer, r.HTTP, p.Proofs, r.Token, key, p.Server.Resource, requested)
}
