package authserver

import (
	"context"
	"net/http"

	"github.com/usher-mcp/usher/internal/authserver/assertion"
	"github.com/usher-mcp/usher/internal/authserver/issue"
	"github.com/usher-mcp/usher/internal/authserver/refusal"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

// tokenEndpoint is RFC 6749 §3.2. It finds the client, and passes the request to the handler of its grant type.
type tokenEndpoint struct {
	issuerURL  string
	proofs     dpop.Checker
	refusals   refusal.Recorder
	advisor    *refusal.Advisor
	clientAuth *clientAuthenticator
	workloads  *workloadAuthenticator
	grantTypes offeredGrantTypes
	handlers   map[string]grantHandler // one for each of allGrantTypes
}

func (b *builder) tokenEndpoint() *tokenEndpoint {
	handlers := map[string]grantHandler{}
	for _, row := range allGrantTypes {
		handlers[row.name] = row.newHandler(b)
	}
	return &tokenEndpoint{
		issuerURL:  b.Config.URL,
		proofs:     b.Proofs,
		refusals:   b.refusals,
		advisor:    b.advisor,
		clientAuth: b.clientAuth,
		workloads:  b.workloadAuthenticator(),
		grantTypes: b.grantTypes,
		handlers:   handlers,
	}
}

func (e *tokenEndpoint) serve(w http.ResponseWriter, r *http.Request) error {
	if err := parseClientForm(r); err != nil {
		return err
	}
	// The proof comes first, so that a request that is sent back for a nonce has spent nothing.
	proof, err := e.readProof(w, r)
	if err != nil {
		return err
	}
	req, err := e.authenticate(w, r)
	if err != nil {
		return err
	}
	req.Proof = proof
	req.ByFetch = r.Header.Get("Sec-Fetch-Mode") != ""
	response, err := e.grant(r.Context(), req)
	if err != nil {
		return e.advisor.Advise(r.Context(), req.Client.ID, err)
	}
	w.Header().Set("Pragma", "no-cache")
	httpx.WriteJSON(w, http.StatusOK, response)
	return nil
}

// grant passes req to the handler of its grant type, if its client has that.
func (e *tokenEndpoint) grant(ctx context.Context, req *issue.Request) (*oauth.TokenResponse, error) {
	name, err := req.Required("grant_type")
	if err != nil {
		return nil, err
	}
	if err := e.grantTypes.checkClient(req.Client, name); err != nil {
		return nil, err
	}
	return e.handlers[name](ctx, req)
}

// readProof checks the request's DPoP proof (RFC 9449 §5), without spending it. It returns nil if there is none.
func (e *tokenEndpoint) readProof(w http.ResponseWriter, r *http.Request) (*dpop.Proof, error) {
	if r.Header[dpop.Header] == nil {
		return nil, nil
	}
	proof, err := e.proofs.Check(w, r, "", e.issuerURL+r.URL.Path)
	if err != nil {
		return nil, e.refusals.RefuseProof(r.Context(), err)
	}
	return proof, nil
}

// authenticate finds the request's client: by its credentials, or else by the workload's JWT that is the grant.
func (e *tokenEndpoint) authenticate(w http.ResponseWriter, r *http.Request) (*issue.Request, error) {
	if r.PostForm.Get("grant_type") == oauth.GrantJWTBearer {
		signed := assertion.Parse(r.PostForm.Get("assertion"))
		if signed.Typ != assertion.IdentityGrantTyp {
			return e.workloads.authenticate(w, r, signed)
		}
	}
	return e.clientAuth.authenticateParsed(w, r)
}
