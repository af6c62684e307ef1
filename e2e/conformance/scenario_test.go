package conformance_test

import (
	"os"
	"path/filepath"
	"strings"

	"github.com/usher-mcp/usher/e2e/rig"
)

// scenario is the context that the suite gives a client: what a user would have been told by an operator.
// To run another extension, add it to others, and turn its context into flags here.
type scenario struct {
	ClientID     string     `json:"client_id"`
	ClientSecret string     `json:"client_secret"`
	PrivateKey   string     `json:"private_key_pem"`
	Assertion    string     `json:"valid_jwt"`
	IDPIssuer    string     `json:"idp_issuer"`
	IDPClientID  string     `json:"idp_client_id"`
	IDToken      string     `json:"idp_id_token"`
	ToolCalls    []rig.JSON `json:"toolCalls"`
}

// flags returns those of usher connect. The files that they name are written to folder.
func (s scenario) flags(folder string) (flags []string, err error) {
	values := map[string]string{
		"--client-id":     s.ClientID,
		"--idp-issuer":    s.IDPIssuer,
		"--idp-client-id": s.IDPClientID,
	}
	files := map[string]string{
		"--private-key":    s.PrivateKey,
		"--assertion-file": s.Assertion,
		"--id-token-file":  s.IDToken,
	}

	switch name := os.Getenv("MCP_CONFORMANCE_SCENARIO"); {
	case strings.HasPrefix(name, "auth/client-credentials-"):
		values["--grant"] = "client_credentials"
	case name == "auth/basic-cimd": // the id that the suite expects; nobody fetches it
		values["--client-metadata-url"] = "https://conformance-test.local/client-metadata.json"
	}
	for flag, content := range files {
		if content != "" {
			values[flag] = filepath.Join(folder, strings.TrimPrefix(flag, "--"))
			if err := os.WriteFile(values[flag], []byte(content), 0o600); err != nil {
				return nil, err
			}
		}
	}
	for flag, value := range values {
		if value != "" {
			flags = append(flags, flag+"="+value)
		}
	}
	return flags, nil
}

func (s scenario) env() []string {
	if s.ClientSecret == "" {
		return nil
	}
	return []string{"USHER_CLIENT_SECRET=" + s.ClientSecret}
}
