package client

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"net/http"
	"sync/atomic"

	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// newProofKey returns a DPoP key for one login, in its stored form.
func newProofKey() ([]byte, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	return key.Bytes()
}

// proofKey parses the DPoP key that is stored with login.
func proofKey(login *credfile.Login) (*ecdsa.PrivateKey, error) {
	key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), login.Key)
	if err != nil {
		return nil, errors.New("the stored DPoP key is damaged; log in again")
	}
	return key, nil
}

// proofThumbprint returns the thumbprint of login's key, or "" if it has none.
func proofThumbprint(login *credfile.Login) (string, error) {
	if login.Key == nil {
		return "", nil
	}
	key, err := proofKey(login)
	if err != nil {
		return "", err
	}
	return dpop.Thumbprint(key.Public())
}

// nonces holds the latest DPoP nonce of the MCP server and of the issuer.
// They are kept by role and not by origin, because the two may share an origin.
type nonces struct{ server, issuer nonce }

// nonce is the latest DPoP nonce that one party has sent.
type nonce struct{ last atomic.Value }

// prove adds a DPoP proof to req, if login has a key. token is the access token
// that req carries, and is empty at the token endpoint.
func (n *nonce) prove(req *http.Request, login *credfile.Login, token string) error {
	if login.Key == nil {
		return nil
	}
	key, err := proofKey(login)
	if err != nil {
		return err
	}
	last, _ := n.last.Load().(string)
	return dpop.Sign(req, key, token, last)
}

// note keeps the nonce that a reply brings, and reports whether it brought one.
func (n *nonce) note(res *http.Response) bool {
	value := res.Header.Get(dpop.NonceHeader)
	if value != "" {
		n.last.Store(value)
	}
	return value != ""
}
