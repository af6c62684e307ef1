package authserver

import (
	"cmp"
	"context"
	"errors"
	"mime"
	"net/http"
	"net/url"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/authserver/assertion"
	"github.com/usher-mcp/usher/internal/authserver/cimd"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/web/route"
)

// request is a form from a client that has authenticated.
type request struct {
	form   url.Values
	client *store.Client
	proven bool // by a secret, a key or a certificate; else it has only named itself

	proof      *dpop.Proof // nil without DPoP
	proofSpent bool
	workload   string // the rule and the subject, if a workload's JWT stands for the client

	exchanges bool // it is a token exchange, which reads scope strictly
	widens    bool // it may add the tools that need no consent
}

// authenticate reads a client's form and checks its credentials (RFC 6749 §2.3).
func (s *Server) authenticate(w http.ResponseWriter, r *http.Request) (*request, error) {
	if err := readForm(r); err != nil {
		return nil, err
	}
	return s.identify(w, r)
}

func readForm(r *http.Request) error {
	if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != "application/x-www-form-urlencoded" {
		return oauth.Errorf(oauth.InvalidRequest, "send the parameters in the body, as application/x-www-form-urlencoded")
	}
	if err := route.ParseForm(r); err != nil {
		return err
	}
	return onceEach(r.PostForm)
}

// identify is authenticate for a form that has been read.
func (s *Server) identify(w http.ResponseWriter, r *http.Request) (*request, error) {
	ctx := r.Context()
	id, secret, err := credentials(r)
	if err != nil {
		return nil, err
	}
	var signed *assertion.JWT
	if r.PostForm.Get("client_assertion") != "" || r.PostForm.Get("client_assertion_type") != "" {
		if secret != "" || r.PostForm.Get("client_assertion_type") != oauth.AssertionType {
			return nil, oauth.Errorf(oauth.InvalidRequest, "send either a secret, or a client_assertion of the type %s", oauth.AssertionType)
		}
		signed = assertion.Parse(r.PostForm.Get("client_assertion"))
		id = cmp.Or(id, signed.Unverified.Subject)
	}
	// Only a success is quick: every failure takes the one way below, whether or not its client exists.
	quick := signed == nil && !cimd.IsURL(id)
	recent := s.Grants.CachedClient(ctx, id)
	if quick && recent != nil && !recent.Disabled && (recent.Public() && secret == "" || oauth.Equal(oauth.Hash(secret), recent.SecretHash)) {
		return &request{form: r.PostForm, client: recent, proven: secret != ""}, nil
	}
	client, err := s.client(ctx, id)
	known, why := err == nil, "client authentication failed"
	if errors.Is(err, store.ErrNotFound) {
		client = new(store.Client) // goes through the same comparison
	} else if err != nil {
		return nil, err
	}
	matches := oauth.Equal(oauth.Hash(secret), client.SecretHash)
	if r.TLS != nil && len(r.TLS.PeerCertificates) > 0 && secret == "" { // RFC 8705 §2.2; the handshake has proved its key
		matches = oauth.Equal(oauth.Hash(string(r.TLS.PeerCertificates[0].Raw)), client.Certificate)
	}
	if signed != nil && known { // an assertion is verified even where none is needed
		err := s.acceptAssertion(r, client, signed)
		if matches = err == nil; errors.Is(err, assertion.ErrInvalid) {
			why = err.Error()
		} else if err != nil {
			return nil, err
		}
	}
	if known && (matches || client.Public() && secret == "" && signed == nil) {
		if quick && recent == nil && !client.Unused() {
			_, _ = s.Grants.Client(ctx, id) // for the next time
		}
		return &request{form: r.PostForm, client: client, proven: matches}, nil
	}
	w.Header().Set("WWW-Authenticate", `Basic realm="usher"`)
	// An unknown id is not logged: it may be a secret in the wrong field. All ids
	// share one bucket, or a 429 would tell the unknown ones from the known.
	event := audit.Event{Type: audit.AuthFailure, Client: client.ID, Detail: why}
	refusal := oauth.Errorf(oauth.InvalidClient, "the client is unknown, or its credentials are wrong")
	return nil, s.refused(ctx, "", cmp.Or(secret, r.PostForm.Get("client_assertion")), event, refusal)
}

// acceptAssertion verifies a client's assertion, and spends it.
func (s *Server) acceptAssertion(r *http.Request, client *store.Client, signed *assertion.JWT) error {
	ctx, issuer := r.Context(), s.Config.URL
	takeLimit, isStranger := s.limitOf(ctx, client, "assertions")
	if isStranger { // before its keys are fetched or tried
		if err := takeLimit(); err != nil {
			return err
		}
	}
	audiences := []string{issuer, issuer + tokenPath, issuer + r.URL.Path}
	if err := s.Assertions.Verify(ctx, client, signed, audiences); err != nil {
		return err
	}
	var err error
	if !isStranger { // only now, so that wrong assertions cannot keep its users out
		err = takeLimit()
	}
	if err == nil {
		err = signed.Spend(ctx, s.Store)
	}
	if err != nil {
		s.Assertions.CountRefused(ctx)
	}
	return err
}

// limitOf returns the limit on what a client does with its own credentials alone. An operator's client has none.
// Anybody can make more clients, so the strangers, which no user has ever allowed, are counted together.
func (s *Server) limitOf(ctx context.Context, client *store.Client, what string) (take func() error, isStranger bool) {
	key := httpx.Network(ctx) + " " + what
	switch {
	case !client.SelfRegistered():
		return func() error { return nil }, false
	case s.wasEverAllowed(ctx, client):
		return func() error { return s.Tokens.Take(ctx, key+" by "+client.ID) }, false
	}
	return func() error { return s.Registrations.Take(ctx, key) }, true
}

// wasEverAllowed looks at the row, since a new redirect URI clears Approved.
func (s *Server) wasEverAllowed(ctx context.Context, client *store.Client) bool {
	if client.Approved {
		return true
	}
	stored, err := s.Store.Client(ctx, client.ID)
	return err == nil && !stored.Unused()
}

// client finds a client that is not disabled, or returns store.ErrNotFound.
func (s *Server) client(ctx context.Context, id string) (*store.Client, error) {
	find := s.Store.Client
	if cimd.IsURL(id) {
		find = s.documentClient
	}
	client, err := find(ctx, id)
	if err == nil && client.Disabled {
		return nil, store.ErrNotFound
	}
	return client, err
}

// credentials takes the id and the secret from Basic, from the body, or from both if they agree.
func credentials(r *http.Request) (id, secret string, err error) {
	id, secret = r.PostForm.Get("client_id"), r.PostForm.Get("client_secret")
	basicID, basicSecret, ok := r.BasicAuth()
	if !ok {
		return id, secret, nil
	}
	basicID, basicSecret = unescape(basicID), unescape(basicSecret)
	if id != "" && id != basicID || secret != "" && secret != basicSecret {
		return "", "", oauth.Errorf(oauth.InvalidRequest, "the Authorization header and the body hold different client credentials")
	}
	return basicID, basicSecret, nil
}

// unescape undoes the encoding of RFC 6749 §2.3.1, which many clients skip.
func unescape(s string) string {
	if plain, err := url.QueryUnescape(s); err == nil {
		return plain
	}
	return s
}

// onceEach refuses a repeated parameter (RFC 6749 §3.1). Only resource and audience may repeat (RFC 8707 §2, RFC 8693 §2.1).
func onceEach(params url.Values) error {
	for name, values := range params {
		if len(values) > 1 && name != "resource" && name != "audience" {
			return oauth.Errorf(oauth.InvalidRequest, "the parameter %s is given more than once", name)
		}
	}
	return nil
}

// failed audits a refused credential and returns refusal. Past the limit on
// failures it returns a 429 instead; good credentials never meet that limit.
// clientID is that of a client that has authenticated, or else empty.
func (s *Server) failed(ctx context.Context, clientID string, e audit.Event, refusal error) error {
	if err := s.Failures.Take(ctx, httpx.Network(ctx)+" "+clientID); err != nil {
		return err
	}
	s.Audit.Record(ctx, e)
	return refusal
}

// refused is failed for a credential that may once have been good. A client acts on such a refusal: it refreshes,
// signs in or registers again. So the limit hides it only from a credential that Usher cannot have issued.
// A public client has no credential, and must still learn that its registration has gone.
func (s *Server) refused(ctx context.Context, clientID, credential string, e audit.Event, refusal error) error {
	err := s.failed(ctx, clientID, e, refusal)
	if credential == "" || oauth.LooksIssued(credential) {
		return refusal
	}
	return err
}
