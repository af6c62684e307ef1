package session

import (
	"net/http"
	"time"
)

// cookie returns the value of one of Usher's cookies, or "" if r lacks it.
func (m *Manager) cookie(r *http.Request, name string) string {
	c, err := r.Cookie(m.cookiePrefix + name)
	if err != nil {
		return ""
	}
	return c.Value
}

// setCookie writes a cookie that lasts for ttl. With a ttl of zero it lasts until the browser is closed.
func (m *Manager) setCookie(w http.ResponseWriter, name, value string, ttl time.Duration) {
	http.SetCookie(w, &http.Cookie{
		Name:     m.cookiePrefix + name,
		Value:    value,
		Path:     "/",
		MaxAge:   int(ttl.Seconds()),
		Secure:   m.secureCookies,
		HttpOnly: true,
		SameSite: http.SameSiteLaxMode,
	})
}

func (m *Manager) removeCookie(w http.ResponseWriter, name string) {
	m.setCookie(w, name, "", -time.Second)
}
