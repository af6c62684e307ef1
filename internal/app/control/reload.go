package control

import "github.com/usher-mcp/usher/internal/config"

// Reload is what came of one process's reload.
type Reload struct {
	config.Changes
	// Refused has a line for each fault of the settings. If there is any, nothing has changed.
	Refused []string `json:"refused,omitempty"`
	// NoFile says that the process has only its flags and variables.
	NoFile bool `json:"no_file,omitempty"`
}
