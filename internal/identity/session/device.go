package session

import (
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// The device cookie marks a browser that has signed in with a password. Such a browser
// gets a limit on wrong passwords to itself, so that others' guesses cannot lock it out.
const (
	deviceCookie = "device"
	deviceTTL    = 365 * 24 * time.Hour
)

// deviceLabel is the label under which a device cookie is sealed. It ties the cookie to the user's present
// password, because each cookie allows some guesses, and whoever once knew a password can have collected many.
func deviceLabel(user *store.User) string {
	if user.PasswordID == "" { // Earlier versions set no id. Their cookies are valid until the password changes.
		return "device " + user.Name
	}
	return "device " + user.Name + " " + user.PasswordID
}

// rememberDevice gives the browser a new device cookie, if user has a password.
func (m *Manager) rememberDevice(w http.ResponseWriter, user *store.User) {
	if user.PasswordHash == "" {
		return
	}
	sealedID := m.sealer.Seal([]byte(oauth.NewID()), deviceLabel(user))
	m.setCookie(w, deviceCookie, sealedID, deviceTTL)
}

// Device identifies a browser that last signed in as the user with the typed name or address, with the
// password that they have now. For any other browser it is empty.
func (m *Manager) Device(r *http.Request, typedName string) string {
	sealedID := m.cookie(r, deviceCookie)
	if sealedID == "" {
		return ""
	}
	meant, err := identity.FindLocalUsers(r.Context(), m.store, typedName)
	if err != nil || len(meant) != 1 { // An outage needs no report here, since it fails the sign-in's next step.
		return ""
	}
	id, _ := m.sealer.Open(sealedID, deviceLabel(meant[0])) // A cookie that does not open gives no id.
	return string(id)
}
