package session

import (
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

const deviceTTL = 365 * 24 * time.Hour

// devicePurpose ties a device cookie to the password that earned it. Each cookie is a budget of
// guesses, and whoever once knew a password can have collected any number of them.
func devicePurpose(user *store.User) string {
	if user.PasswordID == "" { // the cookies of earlier versions hold until the password changes
		return "device " + user.Name
	}
	return "device " + user.Name + " " + user.PasswordID
}

// rememberDevice marks the browser as one that has shown user's password.
func (m *Manager) rememberDevice(w http.ResponseWriter, user *store.User) {
	if user.PasswordHash != "" {
		m.set(w, "device", m.sealer.Seal([]byte(oauth.NewID()), devicePurpose(user)), deviceTTL)
	}
}

// Device identifies a browser that last signed in under the typed name, with the password
// that the user has now. For any other browser it is empty.
func (m *Manager) Device(r *http.Request, typedName string) string {
	cookie := m.get(r, "device")
	if cookie == "" {
		return ""
	}
	name, _ := identity.LocalName(typedName)
	user, err := m.store.UserNamed(r.Context(), name)
	if err != nil { // an outage fails the sign-in in its next step
		return ""
	}
	id, _ := m.sealer.Open(cookie, devicePurpose(user))
	return string(id)
}
