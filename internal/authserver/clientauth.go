package authserver

import (
	"context"
	"errors"
	"mime"
	"net/http"
	"net/url"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/httpx"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/route"
	"github.com/usher-mcp/usher/internal/store"
)

// request is a form from a client that has authenticated.
type request struct {
	form   url.Values
	client *store.Client
}

// authenticate reads a client's form and checks its credentials (RFC 6749 §2.3).
func (s *Server) authenticate(w http.ResponseWriter, r *http.Request) (*request, error) {
	ctx := r.Context()
	if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != "application/x-www-form-urlencoded" {
		return nil, oauth.Errorf(oauth.InvalidRequest, "send the parameters in the body, as application/x-www-form-urlencoded")
	}
	if err := r.ParseForm(); err != nil {
		return nil, route.BodyError(err)
	}
	if err := onceEach(r.PostForm); err != nil {
		return nil, err
	}
	id, secret, err := credentials(r)
	if err != nil {
		return nil, err
	}
	client, err := s.client(ctx, id)
	known := err == nil
	if errors.Is(err, store.ErrNotFound) {
		client = new(store.Client) // goes through the same comparison
	} else if err != nil {
		return nil, err
	}
	matches := oauth.Equal(oauth.Hash(secret), client.SecretHash)
	if known && (matches || client.Public() && secret == "") {
		return &request{r.PostForm, client}, nil
	}
	w.Header().Set("WWW-Authenticate", `Basic realm="usher"`)
	// An unknown id is not logged: it may be a secret in the wrong field. All ids
	// share one bucket, or a 429 would tell the unknown ones from the known.
	return nil, s.failed(ctx, "", audit.Event{Type: audit.AuthFailure, Client: client.ID, Detail: "client authentication failed"},
		oauth.Errorf(oauth.InvalidClient, "the client is unknown, or its credentials are wrong"))
}

// client finds a client that is not disabled, or returns store.ErrNotFound.
func (s *Server) client(ctx context.Context, id string) (*store.Client, error) {
	client, err := s.Store.Client(ctx, id)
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

// onceEach refuses a repeated parameter (RFC 6749 §3.1). Only resource may repeat (RFC 8707 §2).
func onceEach(params url.Values) error {
	for name, values := range params {
		if len(values) > 1 && name != "resource" {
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
