package httpx

import (
	"net/http"
	"time"
)

const (
	bodyTimeout  = 10 * time.Second
	replyTimeout = 60 * time.Second
)

// WithDeadlines bounds the time to send a request's body and to take its reply. It belongs outside
// every other handler, because net/http waits for an unread body before it sends even a refusal.
// A handler that has authenticated its caller may move either deadline.
func WithDeadlines(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Only a writer that an embedding program has wrapped can lack deadlines.
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(replyTimeout))
		AwaitBody(w, r, bodyTimeout)
		next.ServeHTTP(w, r)
	})
}

// AwaitBody sets the deadline for r's body to wait from now. Over HTTP/1, net/http lifts the deadline once the body
// has arrived.
func AwaitBody(w http.ResponseWriter, r *http.Request, wait time.Duration) {
	if r.ContentLength != 0 {
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(wait))
	}
}
