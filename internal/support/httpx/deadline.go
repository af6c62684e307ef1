package httpx

import (
	"net/http"
	"time"
)

const (
	bodyTime  = 10 * time.Second
	replyTime = 60 * time.Second
)

// WithDeadlines bounds the time to send a request's body and to take its reply. It belongs outside
// every other handler, because net/http waits for an unread body before it sends even a refusal.
// A handler that has authenticated its caller may move either deadline.
func WithDeadlines(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Only a writer that an embedding program has wrapped can lack deadlines.
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(replyTime))
		AwaitBody(w, r, bodyTime)
		next.ServeHTTP(w, r)
	})
}

// AwaitBody gives r's body this long from now to arrive. Over HTTP/1, net/http lifts the deadline once it has.
func AwaitBody(w http.ResponseWriter, r *http.Request, wait time.Duration) {
	if r.ContentLength != 0 {
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(wait))
	}
}
