package jwks

import (
	"encoding/json"
	"errors"
	"net/url"
)

const (
	maxInlineKeys = 16 << 10
	maxKeysURL    = 2048
)

// CheckClientKeys returns the stored form of a client's keys.
// The client must give either the set or its address.
func CheckClientKeys(inline json.RawMessage, address string) (json.RawMessage, string, error) {
	if (len(inline) == 0) == (address == "") {
		return nil, "", errors.New("private_key_jwt needs either jwks or jwks_uri")
	}
	if address != "" {
		if !isKeysURL(address) {
			return nil, "", errors.New("jwks_uri must be an https URL")
		}
		return nil, address, nil
	}
	keys := publicKeysIn(inline)
	if len(keys) == 0 {
		return nil, "", errors.New(
			"jwks must be a key set of at most 16 KiB with a public signing key (RSA keys need 2,048 bits)")
	}
	stored, err := json.Marshal(struct {
		Keys Keys `json:"keys"`
	}{keys})
	return stored, "", err
}

func isKeysURL(address string) bool {
	u, err := url.Parse(address)
	return err == nil && u.Scheme == "https" && u.Hostname() != "" && u.User == nil && len(address) <= maxKeysURL
}

// publicKeysIn returns the acceptable keys of a key set, or none if the set is too large or malformed.
func publicKeysIn(set json.RawMessage) Keys {
	if len(set) > maxInlineKeys {
		return nil
	}
	var d Document
	if err := json.Unmarshal(set, &d); err != nil {
		return nil
	}
	return d.Public()
}
