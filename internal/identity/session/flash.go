package session

import (
	"encoding/json"
	"net/http"
	"time"
)

const flashTTL = 2 * time.Minute

// Flash is what a form's result tells the page to which it redirects.
type Flash struct {
	Notice string
	Secret string
	Error  string // says why a form was refused
}

// sealedFlash is the content of a flash cookie. The names of its fields, and of Flash's, are its JSON format.
type sealedFlash struct {
	Flash
	Until time.Time
}

// flashCookie names the cookie of page's flash. Each page has its own, so that another tab does not take it.
func (m *Manager) flashCookie(page string) string {
	return "flash_" + m.macKey.MAC("flash " + page)[:6]
}

// flashLabel is the label under which a flash is sealed, so that it opens only for that user and page.
func flashLabel(user *User, page string) string { return "flash " + user.ID + " " + page }

// SetFlash leaves flash, encrypted, for user's next visit to page in this browser.
func (m *Manager) SetFlash(w http.ResponseWriter, user *User, page string, flash Flash) {
	content := sealedFlash{Flash: flash, Until: time.Now().Add(flashTTL)}
	plain, _ := json.Marshal(content) // Strings and a time always encode.
	m.setCookie(w, m.flashCookie(page), m.sealer.Seal(plain, flashLabel(user, page)), flashTTL)
}

// TakeFlash returns and removes what SetFlash left, if anything. Only a GET takes it.
func (m *Manager) TakeFlash(w http.ResponseWriter, r *http.Request, user *User, page string) Flash {
	name := m.flashCookie(page)
	sealed := m.cookie(r, name)
	if sealed == "" || r.Method != http.MethodGet {
		return Flash{}
	}
	m.removeCookie(w, name)
	plain, err := m.sealer.Open(sealed, flashLabel(user, page))
	if err != nil {
		return Flash{}
	}
	var content sealedFlash
	if err := json.Unmarshal(plain, &content); err != nil {
		return Flash{}
	}
	if time.Now().After(content.Until) {
		return Flash{}
	}
	return content.Flash
}
