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
	server, err := s.registered(ctx, nameOrURL)
	if err != nil {
		return Server{}, err
	}
	deployment, err := s.deployment(ctx)
	if err != nil {
		return Server{}, err
	}
	client := s.Outbound.Client(server.Resource)
	defer client.CloseIdleConnections()
	if err := s.findProof(ctx, client, server); err != nil {
		return Server{}, inputErrorf("the domain is not verified: %v. Publish the line %s there", err, server.Proof)
	}
	metadata, err := metadataOf(ctx, client, server.Resource)
	if err != nil {
		return Server{}, InputError{err}
	}
	isThisIssuer := func(issuer string) bool { return discover.SameIssuer(deployment.Issuer, issuer) }
	if !slices.ContainsFunc(metadata.AuthorizationServers, isThisIssuer) {
		return Server{}, inputErrorf(
			"the server's resource metadata lists the issuers %.300q; add %s to authorization_servers",
			metadata.AuthorizationServers, deployment.Issuer)
	}
	listedScopes := metadata.Scopes[:min(len(metadata.Scopes), maxListedScopes)]
	server.stored.Scopes = policy.Filter(listedScopes, policy.IsScopeToken)
	server.stored.VerifiedAt = time.Now().UTC()
	if err := s.Store.UpdateServer(ctx, server.stored); err != nil {
		return Server{}, explain(err, "server", server.Name)
	}
	s.Audit.Record(ctx, audit.Event{Type: audit.ServerChanged, Server: server.Resource, Detail: "verified"})
	server.Verified = true
	return server, nil
}

// metadataOf finds a server's resource metadata as a client would, and checks that it names resource.
func metadataOf(ctx context.Context, c *http.Client, resource string) (*oauth.ResourceMetadata, error) {
	target := discover.Target{URL: parsed(resource)}
	// If the probe fails, the challenge stays empty, and the well-known addresses are tried.
	var challenge discover.Challenge
	res, err := target.Probe(ctx, c) //nolint:bodyclose // Probe has closed it
	if err == nil {
		challenge = discover.ChallengeOf(res)
	}
	metadata, _, err := target.Resource(ctx, c, challenge)
	if err != nil {
		return metadata, err
	}
	if strings.TrimSuffix(metadata.Resource, "/") != strings.TrimSuffix(resource, "/") {
		return metadata, fmt.Errorf("the server's metadata names the resource %q, "+
			"which is what clients will ask for; register that URL instead", metadata.Resource)
	}
	return metadata, nil
}

// findProof looks for server's proof in its well-known file, and then in its TXT record, if it can have one.
func (s *Service) findProof(ctx context.Context, c *http.Client, server Server) error {
	fileErr := findProofInFile(ctx, c, server)
	if fileErr == nil {
		return nil
	}
	if server.ProofRecord == "" {
		return fileErr
	}
	// The final dot keeps the resolver from trying its search domains.
	records, err := s.LookupTXT(ctx, strings.TrimSuffix(server.ProofRecord, ".")+".")
	if err != nil {
		return fmt.Errorf("%w, and the TXT record %s cannot be read (%w)", fileErr, server.ProofRecord, err)
	}
	if !slices.Contains(records, server.Proof) {
		return fmt.Errorf("%w, and the TXT record %s does not hold the proof", fileErr, server.ProofRecord)
	}
	return nil
}

func findProofInFile(ctx context.Context, c *http.Client, server Server) error {
	text, err := fetchText(ctx, c, server.ProofURL)
	if err != nil {
		return err
	}
	const byteOrderMark = "\ufeff"
	words := strings.Fields(strings.TrimPrefix(text, byteOrderMark))
	if !slices.Contains(words, server.Proof) {
		return fmt.Errorf("%s does not hold the proof", server.ProofURL)
	}
	return nil
}

// fetchText returns the body at address. c must bound its size.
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
