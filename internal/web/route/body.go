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
	maxBody = 64 << 10
	// maxParameters bounds the time to parse a form or a query, which follows their number more than their size.
	maxParameters = 256
	// maxPersonsBody is for people who are signed in: a consent form names every tool.
	maxPersonsBody = 512 << 10
)

func limitBody(w http.ResponseWriter, r *http.Request, most int64) {
	if r.ContentLength != 0 {
		r.Body = httpx.LimitBody(w, r.Body, most)
	}
}

// receive reads r's body into memory, and counts the work of parsing r against its address.
func (rt *Router) receive(r *http.Request) error {
	if r.ContentLength != 0 {
		text, err := io.ReadAll(r.Body)
		if err != nil {
			return BodyError(err)
		}
		r.Body = &body{Reader: bytes.NewReader(text), ampersands: bytes.Count(text, []byte("&"))}
		r.ContentLength = int64(len(text))
	}
	return rt.Work.TakeBytes(r.Context(), formSize(r))
}

// body is a request's body in memory.
type body struct {
	*bytes.Reader
	ampersands int
}

func (*body) Close() error { return nil }

// formSize returns the bytes in the query and the body of a request that has been received.
func formSize(r *http.Request) int { return len(r.URL.RawQuery) + int(r.ContentLength) }

// countParameters counts those in the query and the body of a request that has been received.
func countParameters(r *http.Request) int {
	count := 1 + strings.Count(r.URL.RawQuery, "&")
	if b, ok := r.Body.(*body); ok {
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

// parsePageForm is ParseForm, with more room for a person who is signed in.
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
