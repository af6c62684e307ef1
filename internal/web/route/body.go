package route

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

const (
	// maxBody bounds the body of any request but the form of a user who is signed in.
	maxBody = 64 << 10
	// maxParameters bounds the time to parse a form or a query, which follows their number more than their size.
	maxParameters = 256
	// maxSignedInBody bounds the form of a user who is signed in. It is larger because a consent form names every tool.
	maxSignedInBody = 512 << 10
)

func limitBody(w http.ResponseWriter, r *http.Request, maxBytes int64) {
	if r.ContentLength != 0 {
		r.Body = httpx.LimitBody(w, r.Body, maxBytes)
	}
}

// receive reads r's body into memory, and counts the work of parsing r against its address.
func (rt *Router) receive(r *http.Request) error {
	if r.ContentLength != 0 {
		text, err := io.ReadAll(r.Body)
		if err != nil {
			return BodyError(err)
		}
		r.Body = &receivedBody{Reader: bytes.NewReader(text), ampersands: bytes.Count(text, []byte("&"))}
		r.ContentLength = int64(len(text))
	}
	return rt.Work.TakeBytes(r.Context(), formSize(r))
}

// receivedBody is a request's body that receive has read into memory.
type receivedBody struct {
	*bytes.Reader
	ampersands int // each separates two parameters, if the body is a form
}

func (*receivedBody) Close() error { return nil }

// formSize returns the bytes in the query and the body of a request that has been received.
func formSize(r *http.Request) int { return len(r.URL.RawQuery) + int(r.ContentLength) }

// countParameters counts the parameters in the query and the body of a request that has been received.
func countParameters(r *http.Request) int {
	count := 1 + strings.Count(r.URL.RawQuery, "&")
	if b, ok := r.Body.(*receivedBody); ok {
		count += b.ampersands
	}
	return count
}

// ParseForm is r.ParseForm, for a bounded number of parameters.
func ParseForm(r *http.Request) error {
	if countParameters(r) > maxParameters {
		return oauth.Errorf(oauth.InvalidRequest, "send at most %d parameters", maxParameters)
	}
	return parseForm(r)
}

func parseForm(r *http.Request) error {
	if err := r.ParseForm(); err != nil {
		return BodyError(err)
	}
	return nil
}

// parsePageForm is ParseForm, with more room for a user who is signed in.
func (rt *Router) parsePageForm(r *http.Request) error {
	if err := rt.receive(r); err != nil {
		return err
	}
	if countParameters(r) <= maxParameters && formSize(r) <= maxBody {
		return parseForm(r)
	}
	signedIn, err := rt.SignedIn(r)
	if err != nil {
		return err
	}
	if !signedIn {
		p := Show("This request is too large", "Only someone who is signed in can send so much.",
			"If you were signed in, go back and reload the page to sign in again.")
		p.Status = http.StatusRequestEntityTooLarge
		return p
	}
	return parseForm(r)
}

// BodyError explains why a request's body could not be read.
func BodyError(err error) *oauth.Error {
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		refusal := oauth.Errorf(oauth.InvalidRequest, "the body is larger than %d KiB", tooLarge.Limit>>10)
		return refusal.WithStatus(http.StatusRequestEntityTooLarge)
	}
	return oauth.Errorf(oauth.InvalidRequest, "the request is incomplete or not validly encoded")
}
