package policy

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
)

// Digest tells apart two versions of the settings that decide on a call.
func (s *Server) Digest() string {
	blocks := s.ToolChanges == ChangesBlock
	settings := []any{s.Rules, s.NamedScopes, s.Approvals, s.Limits, blocks}
	for _, m := range s.Members {
		settings = append(settings, m.Prefix, m.Renamed, m.Server.Name, m.Server.Digest())
	}
	// This fails only for a rate that is not a number, which does not load.
	text, _ := json.Marshal(settings)
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:16])
}
