package cimd

import (
	stdjson "encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/jwks"
)

// The most that one document can make Usher keep.
const (
	maxRedirectURIs  = 20
	maxRedirectBytes = 4096
	maxGrantTypes    = 20
	maxGrantBytes    = 1024
	maxKeyBytes      = 16 << 10
	maxKeysURL       = 2048
)

var errMismatch = errors.New("its client_id must equal its URL exactly")

// Document is as much of a client's metadata as the rules allow.
type Document struct {
	Name         string
	RedirectURIs []string
	GrantTypes   []string           // as declared, whether or not the server offers them
	AuthMethods  []string           // none, private_key_jwt or both
	Keys         stdjson.RawMessage // an inline JWK Set, public keys only
	KeysURL      string             // with private_key_jwt, either this or Keys is set
	FetchedAt    time.Time
}

func (d *Document) clone() *Document {
	c := *d
	c.RedirectURIs = slices.Clone(d.RedirectURIs)
	c.GrantTypes = slices.Clone(d.GrantTypes)
	c.AuthMethods = slices.Clone(d.AuthMethods)
	c.Keys = slices.Clone(d.Keys)
	return &c
}

// metadata is a document as its client publishes it.
type metadata struct {
	ClientID        string         `json:"client_id"`
	Name            string         `json:"client_name"`
	Secret          *string        `json:"client_secret"`
	SecretExpiresAt *int64         `json:"client_secret_expires_at"`
	RedirectURIs    []string       `json:"redirect_uris"`
	GrantTypes      []string       `json:"grant_types"`
	ResponseTypes   []string       `json:"response_types"`
	AuthMethod      string         `json:"token_endpoint_auth_method"`
	AuthMethods     []string       `json:"token_endpoint_auth_methods_supported"`
	Keys            *jwks.Document `json:"jwks"`
	KeysURL         string         `json:"jwks_uri"`
}

// parse reads the document that was found at id.
func parse(id string, body []byte, rules oauth.RedirectRules) (*Document, error) {
	var m metadata
	if err := json.Unmarshal(body, &m); err != nil {
		return nil, errors.New(oauth.ExplainJSONError(err))
	}
	if m.ClientID != id {
		return nil, errMismatch
	}
	d := &Document{Name: oauth.DisplayName(m.Name)}
	if d.Name == "" {
		return nil, errors.New("client_name is required")
	}
	if err := d.readGrants(&m, rules); err != nil {
		return nil, err
	}
	if err := d.readMethods(&m); err != nil {
		return nil, err
	}
	return d, nil
}

// readGrants sets the grant types and, if the client uses the code grant, the redirect URIs.
// A redirect URI that the rules refuse is left out, and is an error only if no other remains.
func (d *Document) readGrants(m *metadata, rules oauth.RedirectRules) error {
	if exceeds(m.GrantTypes, maxGrantTypes, maxGrantBytes) {
		return fmt.Errorf("give at most %d grant types, of %d bytes in all", maxGrantTypes, maxGrantBytes)
	}
	d.GrantTypes = m.GrantTypes
	if len(d.GrantTypes) == 0 {
		d.GrantTypes = []string{oauth.GrantCode, oauth.GrantRefresh}
	}
	if !slices.Contains(d.GrantTypes, oauth.GrantCode) {
		return nil
	}
	if len(m.ResponseTypes) > 0 && !slices.Contains(m.ResponseTypes, "code") {
		return errors.New("response_types must include code")
	}
	if exceeds(m.RedirectURIs, maxRedirectURIs, maxRedirectBytes) {
		return fmt.Errorf("give at most %d redirect URIs, of %d bytes in all", maxRedirectURIs, maxRedirectBytes)
	}
	refusal := errors.New("redirect_uris is required")
	for _, uri := range m.RedirectURIs {
		if err := rules.Check(uri); err != nil {
			refusal = err
			continue
		}
		if !slices.Contains(d.RedirectURIs, uri) {
			d.RedirectURIs = append(d.RedirectURIs, uri)
		}
	}
	if len(d.RedirectURIs) == 0 {
		return refusal
	}
	return nil
}

func exceeds(list []string, maxCount, maxBytes int) bool {
	return len(list) > maxCount || len(strings.Join(list, "")) > maxBytes
}

// readMethods sets the methods of client authentication. A method that cannot be used is left out, and is an
// error only if no other remains.
func (d *Document) readMethods(m *metadata) error {
	if m.Secret != nil || m.SecretExpiresAt != nil || strings.HasPrefix(m.AuthMethod, "client_secret_") {
		return errors.New("a published document cannot use a shared secret; use none or private_key_jwt")
	}
	lists := func(method string) bool { return m.AuthMethod == method || slices.Contains(m.AuthMethods, method) }
	listsNothing := m.AuthMethod == "" && len(m.AuthMethods) == 0
	if lists(oauth.AuthNone) || listsNothing {
		d.AuthMethods = []string{oauth.AuthNone}
	}
	refusal := errors.New("token_endpoint_auth_method must be none or private_key_jwt")
	if lists(oauth.AuthKey) {
		refusal = d.readKeys(m)
		if refusal == nil {
			d.AuthMethods = append(d.AuthMethods, oauth.AuthKey)
		}
	}
	if len(d.AuthMethods) == 0 {
		return refusal
	}
	return nil
}

// readKeys sets either the keys or their address, for private_key_jwt.
func (d *Document) readKeys(m *metadata) error {
	hasKeys := m.Keys != nil
	hasURL := m.KeysURL != ""
	if hasKeys == hasURL {
		return errors.New("private_key_jwt needs exactly one of jwks and jwks_uri")
	}
	if hasURL {
		if len(m.KeysURL) > maxKeysURL || !strings.HasPrefix(m.KeysURL, "https://") || !oauth.IsSecure(m.KeysURL) {
			return fmt.Errorf("jwks_uri must be an https URL of at most %d bytes", maxKeysURL)
		}
		d.KeysURL = m.KeysURL
		return nil
	}
	// Only the members that verifying needs are kept, and no certificates.
	var set jose.JSONWebKeySet
	for _, k := range m.Keys.Public() {
		set.Keys = append(set.Keys, jose.JSONWebKey{Key: k.Key, KeyID: k.KeyID, Algorithm: k.Algorithm, Use: k.Use})
	}
	if len(set.Keys) == 0 {
		return errors.New("jwks holds no public signing key that is strong enough")
	}
	keys, err := stdjson.Marshal(set)
	if err != nil || len(keys) > maxKeyBytes {
		return fmt.Errorf("jwks must fit in %d bytes; use jwks_uri", maxKeyBytes)
	}
	d.Keys = keys
	return nil
}
