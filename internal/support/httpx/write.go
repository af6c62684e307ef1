// Package httpx holds what every route shares: replies, CORS, deadlines and the caller's address.
package httpx

import (
	"encoding/json"
	"io"
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

// WriteJSON sends v. The reply is not cacheable unless w already says otherwise.
func WriteJSON(w http.ResponseWriter, status int, v any) {
	h := w.Header()
	h.Set("Content-Type", "application/json")
	h.Set("X-Content-Type-Options", "nosniff")
	if h.Get("Cache-Control") == "" {
		h.Set("Cache-Control", "no-store")
	}
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(v) // fails only when the caller has gone
}

// WriteError sends e as an OAuth error body.
func WriteError(w http.ResponseWriter, e *oauth.Error) {
	SetRetryAfter(w, e.RetryAfter)
	WriteJSON(w, e.Status, e)
}

// SetRetryAfter sets Retry-After to wait, rounded up to seconds, unless wait is zero.
func SetRetryAfter(w http.ResponseWriter, wait time.Duration) {
	if wait > 0 {
		w.Header().Set("Retry-After", strconv.Itoa(int(math.Ceil(wait.Seconds()))))
	}
}

// LimitBody is http.MaxBytesReader for a writer that may be wrapped. It unwraps w first, because MaxBytesReader can
// tell the server to close the connection gently only if it is given the server's own writer.
func LimitBody(w http.ResponseWriter, body io.ReadCloser, maxBytes int64) io.ReadCloser {
	for {
		wrapper, ok := w.(interface{ Unwrap() http.ResponseWriter })
		if !ok {
			return http.MaxBytesReader(w, body, maxBytes)
		}
		w = wrapper.Unwrap()
	}
}
