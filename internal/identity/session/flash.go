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
}

type sealedFlash struct {
	Flash
	Until time.Time
}

// flashCookie is one for each page, so that another tab does not take it.
func (m *Manager) flashCookie(page string) string { return "flash_" + m.macs.MAC("flash " + page)[:6] }

// SetFlash leaves f, encrypted, for p's next visit to page in this browser.
func (m *Manager) SetFlash(w http.ResponseWriter, p *User, page string, f Flash) {
	plain, _ := json.Marshal(sealedFlash{f, time.Now().Add(flashTTL)}) // strings and a time
	m.set(w, m.flashCookie(page), m.sealer.Seal(plain, "flash "+p.ID+" "+page), flashTTL)
}

// TakeFlash returns and removes what SetFlash left, if anything.
func (m *Manager) TakeFlash(w http.ResponseWriter, r *http.Request, p *User, page string) Flash {
	sealed := m.get(r, m.flashCookie(page))
	if sealed == "" || r.Method != http.MethodGet {
		return Flash{}
	}
	m.set(w, m.flashCookie(page), "", -time.Second)
	var f sealedFlash
	plain, err := m.sealer.Open(sealed, "flash "+p.ID+" "+page)
	if err != nil || json.Unmarshal(plain, &f) != nil || time.Now().After(f.Until) {
		return Flash{}
	}
	return f.Flash
}
