package authserver

import (
	"cmp"
	"errors"
	"net/http"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/authserver/assertion"
	"github.com/usher-mcp/usher/internal/authserver/cimd"
	"github.com/usher-mcp/usher/internal/authserver/issue"
	"github.com/usher-mcp/usher/internal/authserver/refusal"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// clientAuthenticator checks a client's credentials (RFC 6749 §2.3): a secret, a signed assertion, a TLS certificate,
// or none for a public client.
type clientAuthenticator struct {
	issuerURL  string
	store      *store.Store
	cache      *grants.Checker // it keeps recently used clients
	clients    *clientDirectory
	assertions *assertion.Clients
	limits     clientLimits
	refusals   refusal.Recorder
	advisor    *refusal.Advisor

	asksForCertificates bool
}

// clientCredentials is what a request says about its client.
type clientCredentials struct {
	id        string
	secret    string
	assertion *assertion.JWT // nil if there is none
}

// authenticate reads a client's form, and checks the credentials in it.
func (a *clientAuthenticator) authenticate(w http.ResponseWriter, r *http.Request) (*issue.Request, error) {
	if err := parseClientForm(r); err != nil {
		return nil, err
	}
	return a.authenticateParsed(w, r)
}

// authenticateParsed is authenticate for a request that has been through parseClientForm.
func (a *clientAuthenticator) authenticateParsed(w http.ResponseWriter, r *http.Request) (*issue.Request, error) {
	ctx := r.Context()
	given, err := readClientCredentials(r)
	if err != nil {
		return nil, err
	}

	// The cache only makes a success faster. Every failure takes the way below, whether or not its client exists, so
	// that the time it takes tells nothing.
	cacheable := given.assertion == nil && !cimd.IsURL(given.id)
	cached := a.cache.CachedClient(ctx, given.id)
	if cacheable && cached != nil && passesWithSecret(cached, given.secret) {
		return &issue.Request{Form: r.PostForm, Client: cached, Authenticated: given.secret != ""}, nil
	}

	client, err := a.clients.find(ctx, given.id)
	known := err == nil
	if errors.Is(err, store.ErrNotFound) {
		client = new(store.Client) // An unknown client goes through the same comparison as a known one.
	} else if err != nil {
		return nil, err
	}
	authenticated := matchesSecretOrCertificate(r, client, given.secret)
	reason := "client authentication failed"
	if known && given.assertion != nil { // An assertion is verified even where none is needed.
		err := a.acceptAssertion(r, client, given.assertion)
		if errors.Is(err, assertion.ErrInvalid) {
			reason = err.Error()
		} else if err != nil {
			return nil, err
		}
		authenticated = err == nil
	}
	passesAsPublic := client.Public() && given.secret == "" && given.assertion == nil
	passes := known && (authenticated || passesAsPublic)
	if !passes {
		return nil, a.refuse(w, r, client, given, reason)
	}
	if cacheable && cached == nil && !client.Unused() {
		_, _ = a.cache.Client(ctx, given.id) // This only fills the cache for the next request.
	}
	return &issue.Request{Form: r.PostForm, Client: client, Authenticated: authenticated}, nil
}

func readClientCredentials(r *http.Request) (clientCredentials, error) {
	id, secret, err := credentials(r)
	if err != nil {
		return clientCredentials{}, err
	}
	rawAssertion := r.PostForm.Get("client_assertion")
	assertionType := r.PostForm.Get("client_assertion_type")
	if rawAssertion == "" && assertionType == "" {
		return clientCredentials{id: id, secret: secret}, nil
	}
	if secret != "" || assertionType != oauth.AssertionType {
		return clientCredentials{}, oauth.Errorf(oauth.InvalidRequest,
			"send either a secret, or a client_assertion of the type %s", oauth.AssertionType)
	}
	signed := assertion.Parse(rawAssertion)
	return clientCredentials{id: cmp.Or(id, signed.Unverified.Subject), assertion: signed}, nil
}

// passesWithSecret reports whether an enabled client has this secret, or is public and secret is empty.
func passesWithSecret(client *store.Client, secret string) bool {
	if client.Disabled {
		return false
	}
	if client.Public() && secret == "" {
		return true
	}
	return oauth.Equal(oauth.Hash(secret), client.SecretHash)
}

// matchesSecretOrCertificate compares the secret with the client's. Without a secret it compares the request's TLS
// certificate, if there is one, whose key the handshake has proved (RFC 8705 §2.2).
func matchesSecretOrCertificate(r *http.Request, client *store.Client, secret string) bool {
	hasCertificate := r.TLS != nil && len(r.TLS.PeerCertificates) > 0
	if hasCertificate && secret == "" {
		return oauth.Equal(oauth.Hash(string(r.TLS.PeerCertificates[0].Raw)), client.Certificate)
	}
	return oauth.Equal(oauth.Hash(secret), client.SecretHash)
}

// refuse audits a failed authentication, and returns the invalid_client. For an unknown id, client is empty.
func (a *clientAuthenticator) refuse(
	w http.ResponseWriter, r *http.Request, client *store.Client, given clientCredentials, reason string,
) error {
	w.Header().Set("WWW-Authenticate", basicChallenge)
	// An unknown id is not audited, because it may be a secret in the wrong field.
	event := audit.Event{Type: audit.AuthFailure, Client: client.ID, Detail: reason}
	if client.Disabled {
		event.Reason = "the client is disabled"
	}
	credential := cmp.Or(given.secret, r.PostForm.Get("client_assertion"))
	invalidClient := oauth.Errorf(oauth.InvalidClient, "the client is unknown, or its credentials are wrong")
	if client.Certificate != "" && !a.asksForCertificates {
		_ = a.advisor.Advise(r.Context(), client.ID, oauth.WithCure(invalidClient, "tls.client_certificates",
			"the client has a certificate, and Usher asks for none; set it to true"))
	}
	// All ids share one bucket of the limit. Otherwise a 429 would tell the unknown ones from the known.
	return a.refusals.RefuseCredential(r.Context(), "", credential, event, invalidClient)
}

// acceptAssertion verifies a client's assertion, and spends it.
func (a *clientAuthenticator) acceptAssertion(r *http.Request, client *store.Client, signed *assertion.JWT) error {
	ctx := r.Context()
	bucket := a.limits.bucketOf(ctx, client, "assertions")
	// A client that no user has allowed is counted first, before its keys are fetched or tried. Any other is counted
	// only for a valid assertion, so that wrong ones cannot keep its users out.
	if bucket.neverAllowed {
		if err := bucket.take(ctx); err != nil {
			return err
		}
	}
	audiences := []string{a.issuerURL, a.issuerURL + tokenPath, a.issuerURL + r.URL.Path}
	if err := a.assertions.Verify(ctx, client, signed, audiences); err != nil {
		return err
	}
	if !bucket.neverAllowed {
		if err := bucket.take(ctx); err != nil {
			a.assertions.CountRefused(ctx)
			return err
		}
	}
	if err := signed.Spend(ctx, a.store); err != nil {
		a.assertions.CountRefused(ctx)
		return err
	}
	return nil
}
