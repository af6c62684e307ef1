package authserver

import (
	"errors"
	"net/http"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

// managed returns the client that the request's registration access token is for (RFC 7592 §2).
func (s *Server) managed(w http.ResponseWriter, r *http.Request) (*store.Client, error) {
	ctx := r.Context()
	client, err := s.Store.Client(ctx, r.PathValue("client"))
	if errors.Is(err, store.ErrNotFound) {
		client = new(store.Client) // goes through the same comparison
	} else if err != nil {
		return nil, err
	}
	if !oauth.Equal(oauth.Hash(bearer(r)), client.ManagementHash) || client.Disabled {
		w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`)
		return nil, s.refused(ctx, "", bearer(r),
			audit.Event{Type: audit.AuthFailure, Client: client.ID, Detail: "wrong registration access token"},
			oauth.Errorf(oauth.InvalidToken, "the client is unknown, or this is not its registration access token"))
	}
	return client, s.Registrations.Take(ctx, httpx.Network(ctx))
}

func (s *Server) readRegistration(w http.ResponseWriter, r *http.Request) error {
	client, err := s.managed(w, r)
	if err == nil {
		httpx.WriteJSON(w, http.StatusOK, s.registration(client, "", bearer(r)))
	}
	return err
}

func (s *Server) updateRegistration(w http.ResponseWriter, r *http.Request) error {
	client, err := s.managed(w, r)
	if err != nil {
		return err
	}
	asked, err := readMetadata(r)
	switch {
	case err != nil:
		return err
	case asked.ClientID != client.ID:
		return oauth.Errorf(oauth.InvalidClientMetadata, "client_id is required, and cannot change")
	case asked.Secret != "" && !oauth.Equal(oauth.Hash(asked.Secret), client.SecretHash):
		return oauth.Errorf(oauth.InvalidClientMetadata, "client_secret must be the current one, or be left out")
	}
	var reply oauth.ClientMetadata
	err = s.Store.UpdateClient(r.Context(), client.ID, func(c *store.Client) error {
		secret, err := s.declare(c, asked)
		reply = s.registration(c, secret, bearer(r))
		return err
	})
	if errors.Is(err, store.ErrNotFound) {
		w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`)
		return oauth.Errorf(oauth.InvalidToken, "the client has been deleted")
	} else if err != nil {
		return err
	}
	s.Audit.Record(r.Context(), audit.Event{Type: audit.ClientChanged, Client: client.ID, Detail: "changed by the client"})
	httpx.WriteJSON(w, http.StatusOK, reply)
	return nil
}

func (s *Server) deleteRegistration(w http.ResponseWriter, r *http.Request) error {
	client, err := s.managed(w, r)
	if err != nil {
		return err
	}
	if err := s.Store.DeleteClient(r.Context(), client.ID); err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	s.Audit.Record(r.Context(), audit.Event{Type: audit.ClientChanged, Client: client.ID, Detail: "deleted by the client, with every grant"})
	w.WriteHeader(http.StatusNoContent)
	return nil
}
