package operator

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/fetch"
)

const maxListedScopes = 2000

// VerifyServer checks that a server's domain publishes its proof, and that its metadata names this issuer.
// It also learns the server's scopes. A failure leaves the server as it was.
func (s *Service) VerifyServer(ctx context.Context, nameOrURL string) (Server, error) {
	v, err := s.registered(ctx, nameOrURL)
	if err != nil {
		return Server{}, err
	}
	d, err := s.deployment(ctx)
	if err != nil {
		return Server{}, err
	}
	c := s.Outbound.Client(v.Resource)
	defer c.CloseIdleConnections()
	if err := s.findProof(ctx, c, v); err != nil {
		return Server{}, inputErrorf("the domain is not verified: %v. Publish the line %s there", err, v.Proof)
	}
	m, err := metadataOf(ctx, c, v.Resource)
	if err != nil {
		return Server{}, InputError{err}
	}
	if !slices.ContainsFunc(m.AuthorizationServers, func(issuer string) bool { return discover.SameIssuer(d.Issuer, issuer) }) {
		return Server{}, inputErrorf("the server's resource metadata lists the issuers %.300q; add %s to authorization_servers", m.AuthorizationServers, d.Issuer)
	}
	v.stored.VerifiedAt, v.stored.Scopes = time.Now().UTC(), policy.Filter(m.Scopes[:min(len(m.Scopes), maxListedScopes)], policy.IsScopeToken)
	if err := s.Store.UpdateServer(ctx, v.stored); err != nil {
		return Server{}, explain(err, "server", v.Name)
	}
	s.Audit.Record(ctx, audit.Event{Type: audit.ServerChanged, Server: v.Resource, Detail: "verified"})
	v.Verified = true
	return v, nil
}

func metadataOf(ctx context.Context, c *http.Client, resource string) (*oauth.ResourceMetadata, error) {
	target := discover.Target{URL: parsed(resource)}
	var challenge discover.Challenge
	if res, err := target.Probe(ctx, c); err == nil { //nolint:bodyclose // Probe has closed it
		challenge = discover.ChallengeOf(res)
	}
	m, _, err := target.Resource(ctx, c, challenge)
	if err == nil && strings.TrimSuffix(m.Resource, "/") != strings.TrimSuffix(resource, "/") {
		err = fmt.Errorf("the server's metadata names the resource %q, which is what clients will ask for; register that URL instead", m.Resource)
	}
	return m, err
}

func (s *Service) findProof(ctx context.Context, c *http.Client, v Server) error {
	text, err := fetchText(ctx, c, v.ProofURL)
	if err == nil && slices.Contains(strings.Fields(strings.TrimPrefix(text, "\ufeff")), v.Proof) {
		return nil
	} else if err == nil {
		err = fmt.Errorf("%s does not hold the proof", v.ProofURL)
	}
	if v.ProofRecord == "" {
		return err
	}
	// The final dot keeps the resolver's search domains out of it.
	records, failed := s.LookupTXT(ctx, strings.TrimSuffix(v.ProofRecord, ".")+".")
	if failed != nil {
		return fmt.Errorf("%w, and the TXT record %s cannot be read (%w)", err, v.ProofRecord, failed)
	}
	if !slices.Contains(records, v.Proof) {
		return fmt.Errorf("%w, and the TXT record %s does not hold the proof", err, v.ProofRecord)
	}
	return nil
}

func fetchText(ctx context.Context, c *http.Client, address string) (string, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return "", err
	}
	reply, err := fetch.Do(c, req, fetch.Options{OnlyIfOK: true})
	if err != nil {
		return "", err
	}
	if reply.StatusCode != http.StatusOK {
		return "", fmt.Errorf("%s answered %d", address, reply.StatusCode)
	}
	return string(reply.Content), reply.ReadErr
}
