package grants

import "strings"

// StoredGrant returns the id of the row behind a token's grant_id, or "" if it has none.
func StoredGrant(grantID string) string {
	if id, _, _ := strings.Cut(grantID, linkMark); !IsMachineGrant(id) {
		return id
	}
	return ""
}
