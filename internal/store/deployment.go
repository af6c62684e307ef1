package store

import (
	"context"
	"encoding/json"
)

// Deployment is what the last start or reload was configured with, for
// commands that are not given its flags. The JSON names are the stored format.
type Deployment struct {
	Issuer  string            `json:"issuer"`
	Servers map[string]string `json:"servers"` // their resources, by name

	// Rules has the policy.Server.Digest of each server, by name. An earlier version has left it out.
	Rules map[string]string `json:"rules,omitempty"`
	// UserAuth has the kind of user_auth of each server that has one, by name.
	UserAuth map[string]string `json:"user_auth,omitempty"`
	// Members has the names of each merge's members, by the merge's name.
	Members map[string][]string `json:"members,omitempty"`
}

const deploymentSetting = "deployment"

// SetDeployment records d.
func (s *Store) SetDeployment(ctx context.Context, d Deployment) error {
	text, err := json.Marshal(d)
	if err != nil {
		return err
	}
	return s.SetSetting(ctx, deploymentSetting, string(text))
}

// Deployment returns ErrNotFound before the first start.
func (s *Store) Deployment(ctx context.Context) (Deployment, error) {
	text, err := s.Setting(ctx, deploymentSetting)
	if err != nil {
		return Deployment{}, err
	}
	var d Deployment
	err = json.Unmarshal([]byte(text), &d)
	return d, err
}
